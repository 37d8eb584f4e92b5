id: dwchanest_frame_sync
label: Frame Sync
category: '[Dual-Wideband Estimation]/Core'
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
    default: None
    hide: ${ 'part' if switching is None else 'none' }
-   id: swap_iq
    label: Swap I/Q
    dtype: raw
    default: 'False'
    hide: ${ 'none' if swap_iq else 'part' }

inputs:
-   domain: stream
    dtype: complex
    multiplicity: ${ sounding.rx_chains }

outputs:
-   domain: stream
    dtype: complex
    multiplicity: ${ sounding.rx_chains }
-   domain: message
    id: command
    optional: true
    hide: ${ switching is None }

asserts:
- ${ sounding.frame_len > 0 }
- ${ switching is None or sounding.preamble }

templates:
    imports: from gnuradio import dwchanest
    make: dwchanest.frame_sync(${sounding}, switching=${switching}, swap_iq=${swap_iq})

documentation: |-
    Passes whole frames, cut at the same sample on all chains.

    If the sounding has a preamble, the block finds it, and takes out spurs, the carrier offset, the clock offset and DC. Delays are then relative to the cut, which lies a little before the first path. Without a preamble, frames start at frame_start tags or, if there are none, lie back to back from the first sample.

    Input:
        One stream for each receive chain. rx_time tags on input 0 give the time, and a jump in it marks lost samples. An rx_rate tag that differs from the sounding ends the run.

    Output:
        One stream for each receive chain. A frame that lost samples is dropped and counted. Every other starts with a frame_start tag: a dictionary of frame, sample, dropped, clipped and, where known, rx_time, tuned_hz, cfo_hz, clock_ppm, snr_db and warnings, which name faults of the radios.
        command: timed gpio commands for the receiver's front end. Connect it to the command port of a USRP Source.

    Parameters:
        Beam Switching: the ID of a Beam Switching variable, to drive a front end that switches the receive beams; or None. The block then holds one beam until it has found the frames, schedules the beams ahead, and passes only the frames that they were scheduled for.
        Swap I/Q: True exchanges I and Q on every chain, for a receiver that inverts the spectrum. A list such as [0, 2] does so on those chains.

file_format: 1
