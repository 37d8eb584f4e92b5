id: dwchanest_sounding_source
label: Sounding Source
category: '[Dual-Wideband Estimation]/Core'
flags: [python]

parameters:
-   id: sounding
    label: Sounding
    dtype: raw
    default: sounding
    hide: part
-   id: frames
    label: Frames
    dtype: raw
    default: None
    options: [None]
    option_labels: [Endless]
-   id: peak
    label: Peak
    dtype: raw
    default: None
    options: [None, '0.7']
    option_labels: [Unitary DFT, '0.7']
    hide: ${ 'part' if peak is None else 'none' }

outputs:
-   domain: stream
    dtype: complex
    multiplicity: ${ sounding.tx_chains }

asserts:
- ${ sounding.frame_len > 0 }
- ${ frames is None or (frames >= 0 and frames == int(frames)) }
- ${ peak is None or peak > 0 }

templates:
    imports: from gnuradio import dwchanest
    make: dwchanest.sounding_source(${sounding}, frames=${frames}, peak=${peak})

documentation: |-
    Sends the sounding's frames back to back: the preamble if there is one, then the OFDM symbols with their pilots. The other subcarriers are empty. It does not throttle.

    Output:
        One stream for each transmit chain. A frame's first sample has the tag frame_start, whose value is the frame's number.

    Parameters:
        Frames: how many to send, or None for no end. Zeros follow the last frame, to flush the blocks behind.
        Peak: scales all chains alike so that the largest magnitude is this. Set it below 1 for a radio, which clips there. Estimated gains include the scale. None keeps the unitary DFT, whose peak can be above 1.

file_format: 1
