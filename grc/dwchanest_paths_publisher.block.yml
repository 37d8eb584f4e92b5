id: dwchanest_paths_publisher
label: Paths Publisher
category: '[Dual-Wideband Estimation]/Output'
flags: [python]

parameters:
-   id: sounding
    label: Sounding
    dtype: raw
    default: sounding
    hide: part
-   id: address
    label: Address
    dtype: string
    default: tcp://127.0.0.1:5556

inputs:
-   domain: message
    id: paths

asserts:
- ${ '://' in address }

templates:
    imports: from gnuradio import dwchanest
    make: dwchanest.paths_publisher(${sounding}, ${address})

documentation: |-
    Offers estimates to other programs: one JSON object a frame on a ZeroMQ PUB socket. A subscriber needs no GNU Radio. A slow one misses frames, and never holds up the flowgraph.

    Input:
        paths: PDUs from VEM Estimator or Sounding Receiver.

    Parameters:
        Address: to bind to. The default reaches this machine alone; ZeroMQ has no password, so open it only to a network that you trust.

file_format: 1
