id: dwchanest_payload_receiver
label: Payload Receiver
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

inputs:
-   domain: stream
    dtype: complex
    multiplicity: ${ sounding.rx_chains }
-   domain: message
    id: paths
    optional: ${ not shared }
    hide: ${ not shared }

outputs:
-   label: pilots
    domain: stream
    dtype: complex
    vlen: ${ sounding.symbols * sounding.rx_chains * len(sounding.pilot_carriers) }
-   label: data
    domain: stream
    dtype: complex

asserts:
- ${ 1 <= streams <= min(sounding.tx_chains, sounding.rx_chains) }
- ${ not sounding.preamble }

templates:
    imports: from gnuradio import dwchanest
    make: dwchanest.payload_receiver(${sounding}, ${streams}, shared=${shared})

documentation: |-
    Parts the pilots of Payload Transmitter from its data, and equalises the data with the estimated paths alone: the data carry no reference symbols.

    Input:
        One stream for each receive chain. A burst starts at a payload tag, which holds its beams; beside the pilots, at a frame_start tag.
        paths: beside the pilots, each frame's PDU from VEM Estimator. A frame with no paths gives zeros.

    Output:
        pilots: one vector for each sounding frame, as from Pilot Extractor, for VEM Estimator.
        data: symbols in the order and at the scale at which they were sent.

    Parameters:
        Streams, Data Go: as in Payload Transmitter.

file_format: 1
