id: dwchanest_payload_transmitter
label: Payload Transmitter
category: '[Dual-Wideband Estimation]/Closed loop'
flags: [python]

parameters:
-   id: sounding
    label: Sounding
    dtype: raw
    default: sounding
    hide: part
-   id: streams
    label: Streams
    dtype: int
    default: '1'
-   id: shared
    label: Data Go
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: [Behind the beams, Beside the pilots]
-   id: retries
    label: Retries
    dtype: int
    default: '100'
    hide: ${ 'all' if shared else 'part' }
-   id: delay_s
    label: Feedback Delay (s)
    dtype: real
    default: '0'
    hide: ${ 'all' if shared else 'none' if delay_s else 'part' }

inputs:
-   domain: stream
    dtype: complex
-   domain: message
    id: beams
    optional: ${ shared }
    hide: ${ shared }

outputs:
-   domain: stream
    dtype: complex
    multiplicity: ${ sounding.tx_chains }

asserts:
- ${ 1 <= streams <= min(sounding.tx_chains, sounding.rx_chains) }
- ${ not sounding.preamble }
- ${ retries >= 0 }
- ${ delay_s >= 0 }

templates:
    imports: from gnuradio import dwchanest
    make: dwchanest.payload_transmitter(${sounding}, ${streams}, shared=${shared}, retries=${retries}, delay_s=0 if ${shared} else ${delay_s})

documentation: |-
    Sounds the channel and sends data through it, in bursts as long as a frame. Data take the central 80% of the band, but for DC. The block is for simulation: the sounding must have no preamble.

    Input:
        Data symbols of unit power, as from Constellation Encoder. A last burst that is not full is not sent.
        beams: the Beamformer's answer to each sounding frame. Take it from the Channel Emulator's port applied, so that the analog beams are in place before the data leave.

    Output:
        One stream for each transmit chain. Sounding frames are tagged frame_start, and data bursts payload.

    Parameters:
        Streams: data symbols on each subcarrier at a time; the same as in Beamformer and Payload Receiver.
        Data Go: behind the beams, after a sounding frame and its answer; or beside the pilots, in the same symbols and through the sounding's own beams.
        Retries: soundings in a row that may find no paths before the run ends with an error.
        Feedback Delay: silence between a sounding and its data, in which a moving channel changes.

file_format: 1
