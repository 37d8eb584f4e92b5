id: dwchanest_csi
label: Measured CSI
category: '[Dual-Wideband Estimation]/Core'
flags: [show_id, python, not_dsp, disable_bypass]

parameters:
-   id: path
    label: File
    dtype: file_open
    default: demo
-   id: layout
    label: Layout File
    dtype: file_open
    default: ''
    hide: ${ 'none' if layout else 'part' }
-   id: variable
    label: Variable
    dtype: string
    default: ''
    hide: ${ 'none' if variable else 'part' }
-   id: axes
    label: Axes
    dtype: string
    default: ''
    hide: ${ 'none' if axes else 'part' }
-   id: frequencies_hz
    label: Frequencies
    dtype: string
    default: ''
    hide: ${ 'none' if frequencies_hz else 'part' }
-   id: carrier_hz
    label: Carrier (Hz)
    dtype: real
    default: '0'
    hide: ${ 'none' if carrier_hz else 'part' }
-   id: tx
    label: Transmit Array
    dtype: string
    default: ''
    hide: ${ 'none' if tx else 'part' }
-   id: rx
    label: Receive Array
    dtype: string
    default: ''
    hide: ${ 'none' if rx else 'part' }

value: >-
    ${ dwchanest.make_csi(path, layout=layout, variable=variable, axes=axes,
    frequencies_hz=frequencies_hz, carrier_hz=carrier_hz, tx=tx, rx=rx) }

asserts:
- ${ len(path) > 0 }
- ${ carrier_hz == 0 or carrier_hz >= 1e6 }

templates:
    imports: from gnuradio import dwchanest
    var_make: |-
        self.${id} = ${id} = dwchanest.make_csi(${path}, layout=${layout}, variable=${variable}, axes=${axes},
            frequencies_hz=${frequencies_hz}, carrier_hz=${carrier_hz}, tx=${tx}, rx=${rx})

documentation: |-
    Opens a file of measured channel state information (CSI) for the CSI Source. Give it the ID "csi", and give the estimator and the blocks behind it csi.sounding as their Sounding.

    Leave empty what the file states. If something is missing, the block's error lists the file's variables and suggests the rest.

    Parameters:
        File: .npy, .npz, .mat, HDF5, Touchstone, a folder of Touchstone files, or a capture of the Intel 5300 or Atheros CSI tool. The name demo gives ten simulated frames.
        Layout File: TOML with these settings and the rarer ones, as "dwchanest estimate --layout" takes it.
        Variable: the one that holds H.
        Axes: their names in order, such as frame,carrier,rx,tx.
        Frequencies: a variable or a file that holds them, or FIRST:LAST in Hz.
        Carrier: the band's centre, for an Intel capture or for frequencies that are offsets.
        Transmit Array, Receive Array: such as ula:3:0.5wl or upa:4x6:2.5mm, or a file of positions. Empty is one element.

file_format: 1
