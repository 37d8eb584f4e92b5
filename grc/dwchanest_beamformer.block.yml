id: dwchanest_beamformer
label: Beamformer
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
-   id: squint
    label: Allow for Squint
    dtype: bool
    default: 'True'
-   id: bits
    label: Phase Bits
    dtype: int
    default: '0'
    hide: ${ 'none' if bits else 'part' }
-   id: equal_power
    label: Stream Power
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: [Water-filled, Equal]
    hide: part
-   id: noise_var
    label: Noise Variance
    dtype: raw
    default: None
    hide: ${ 'part' if noise_var is None else 'none' }
-   id: calibration
    label: Calibration
    dtype: file_open
    default: ''
    hide: ${ 'none' if calibration else 'part' }
-   id: live
    label: When Behind
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: [Answer every message, Take the newest]
    hide: part

inputs:
-   domain: message
    id: paths

outputs:
-   domain: message
    id: beams
    optional: true

asserts:
- ${ 1 <= streams <= min(sounding.tx_chains, sounding.rx_chains) }
- ${ 0 <= bits <= 16 }
- ${ noise_var is None or noise_var >= 0 }

templates:
    imports: from gnuradio import dwchanest
    make: |-
        dwchanest.beamformer(
            ${sounding},
            ${streams},
            noise_var=${noise_var},
            bits=${bits},
            squint=${squint},
            equal_power=${equal_power},
            calibration=${calibration},
            live=${live})
    callbacks:
    - set_squint(${squint})

documentation: |-
    Turns paths into hybrid beams for both ends: one constant-modulus analog matrix for the whole band, and digital weights for each subcarrier.

    Input:
        paths: a PDU as VEM Estimator sends it. In a moving scene take its port predicted, so that the beams are right when they are applied.

    Output:
        beams: a dictionary that Channel Emulator takes. It holds precoder and combiner (elements, chains), digital_tx and digital_rx (carriers, chains, streams), gains (carriers, streams), rate and digital_rate in bit/s/Hz, squint and frame. With no paths it holds frame and error alone.

    Parameters:
        Streams: at most as many as either end has chains.
        Allow for Squint: False designs the analog beams as if every subcarrier saw the centre's steering vectors. It may change while the graph runs.
        Phase Bits: of the phase shifters; 0 is continuous.
        Stream Power: water-filling gives the highest rate, and may switch a weak stream off. A fixed constellation wants Equal.
        Noise Variance: at each antenna, for a transmit power of 1. None takes each message's own.
        Calibration: a file from "dwchanest calibrate", or empty.
        When Behind: behind a radio take the newest, so that the beams are never stale.

file_format: 1
