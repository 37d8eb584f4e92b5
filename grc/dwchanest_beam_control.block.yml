id: dwchanest_beam_control
label: Beam Control
category: '[Dual-Wideband Estimation]/Radio'
flags: [python]

parameters:
-   id: sounding
    label: Sounding
    dtype: raw
    default: sounding
    hide: part
-   id: switching
    label: Beam Switching
    dtype: raw
    default: switching
-   id: start_time_s
    label: Start Time (s)
    dtype: real
    default: '1.0'

inputs:
-   domain: stream
    dtype: complex
    multiplicity: ${ sounding.tx_chains }

outputs:
-   domain: stream
    dtype: complex
    multiplicity: ${ sounding.tx_chains }
-   domain: message
    id: command
    optional: true

asserts:
- ${ switching.guard_s * sounding.sample_rate <= sounding.cp_len or sounding.precoder.ndim == 2 }
- ${ start_time_s >= 0 }

templates:
    imports: from gnuradio import dwchanest
    make: dwchanest.beam_control(${sounding}, ${switching}, start_time_s=${start_time_s})

documentation: |-
    Drives the transmitter's front end: announces each change of the precoder as a tag and as a timed command. Frame Sync does the same for the receiver.

    Input:
        One stream for each transmit chain, from Sounding Source. Frames start at the frame_start tags of input 0.

    Output:
        The same streams. The first sample has a tx_time tag, and each change a beam tag with the index of the symbol whose beams hold from there.
        If Beam Switching names a radio, the timed gpio commands are tx_command tags, which a USRP Sink obeys.
        command: otherwise, those commands as messages. A USRP's queue is too short for them.

    Parameters:
        Beam Switching: the ID of a Beam Switching variable.
        Start Time: when the first sample leaves, on the radio's clock. It must still be ahead when the flowgraph starts.

file_format: 1
