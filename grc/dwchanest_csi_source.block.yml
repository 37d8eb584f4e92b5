id: dwchanest_csi_source
label: CSI Source
category: '[Dual-Wideband Estimation]/Core'
flags: [python]

parameters:
-   id: csi
    label: CSI
    dtype: raw
    default: csi
    hide: part
-   id: repeat
    label: Repeat
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
-   id: frame_period_s
    label: Frame Period (s)
    dtype: raw
    default: None
    hide: ${ 'part' if frame_period_s is None else 'none' }

outputs:
-   domain: stream
    dtype: complex
    vlen: ${ csi.sounding.symbols * csi.sounding.rx_chains * len(csi.sounding.pilot_carriers) }

asserts:
- ${ len(csi.frames) > 0 }
- ${ frame_period_s is None or frame_period_s > 0 }

templates:
    imports: from gnuradio import dwchanest
    make: dwchanest.csi_source(${csi}, repeat=${repeat}, frame_period_s=${frame_period_s})

documentation: |-
    Plays measured channel state information (CSI) into the VEM Estimator, in place of a radio and the Pilot Extractor. It reads the file as it goes, and does not throttle.

    Output:
        One vector a frame. Its tag frame_start has the frame's number, and its time if that is known.

    Parameters:
        CSI: the ID of a Measured CSI block.
        Repeat: start again after the last frame.
        Frame Period: the time between frames, or None for the times in the file. Tracking needs one or the other.

file_format: 1
