id: dwchanest_paths_writer
label: Paths Writer
category: '[Dual-Wideband Estimation]/Output'
flags: [python]

parameters:
-   id: sounding
    label: Sounding
    dtype: raw
    default: sounding
    hide: part
-   id: path
    label: File
    dtype: file_save
    default: ''

inputs:
-   domain: message
    id: paths

asserts:
- ${ not path or path.lower().endswith(('.jsonl', '.json', '.npz', '.mat')) }

templates:
    imports: from gnuradio import dwchanest
    make: dwchanest.paths_writer(${sounding}, ${path})

documentation: |-
    Prints or saves estimates, in the forms of "dwchanest estimate".

    Input:
        paths: PDUs from VEM Estimator or Sounding Receiver.

    Parameters:
        File: ends in .jsonl, .npz or .mat. Leave it empty to print one line of JSON a frame. Frames go at once to NAME.partial.jsonl, and the named file takes the place of any earlier one when the flowgraph stops.

file_format: 1
