id: dwchanest_sounding
label: Sounding
category: '[Dual-Wideband Estimation]'
flags: [show_id, python, not_dsp, disable_bypass]

parameters:
-   id: source
    label: Source
    dtype: enum
    default: preset
    options: [preset, file, fields]
    option_labels: [Preset, File, Typed fields]
    hide: part
-   id: preset
    label: Preset
    dtype: string
    default: room
    options: [paper, paper-random, room, testbed]
    hide: ${ 'none' if source == 'preset' else 'all' }
-   id: path
    label: File
    dtype: file_open
    default: ''
    hide: ${ 'none' if source == 'file' else 'all' }
-   id: preamble
    label: Preamble
    dtype: raw
    default: None
    options: [None, 'True', 'False']
    option_labels: [As the source has it, 'Yes', 'No']
    hide: ${ 'part' if preamble is None else 'none' }
-   id: carrier_hz
    label: Carrier (Hz)
    dtype: real
    default: 60e9
    hide: ${ 'none' if source == 'fields' else 'all' }
-   id: sample_rate
    label: Sample Rate
    dtype: real
    default: 1.76e9
    hide: ${ 'none' if source == 'fields' else 'all' }
-   id: fft_len
    label: FFT Length
    dtype: int
    default: '256'
    hide: ${ 'none' if source == 'fields' else 'all' }
-   id: cp_len
    label: Prefix Length
    dtype: int
    default: '64'
    hide: ${ 'part' if source == 'fields' else 'all' }
-   id: spacing
    label: Spacing (wavelengths)
    dtype: real
    default: '0.5'
    hide: ${ 'part' if source == 'fields' else 'all' }
-   id: symbols
    label: Symbols
    category: Pilots
    dtype: int
    default: '32'
    hide: ${ 'none' if source == 'fields' else 'all' }
-   id: pilot_layout
    label: Layout
    category: Pilots
    dtype: string
    default: random
    options: [random, even]
    hide: ${ 'part' if source == 'fields' else 'all' }
-   id: pilot_count
    label: Carriers
    category: Pilots
    dtype: int
    default: '32'
    hide: ${ 'part' if source == 'fields' else 'all' }
-   id: pilot_edge
    label: Highest Carrier
    category: Pilots
    dtype: int
    default: '102'
    hide: ${ 'part' if source == 'fields' else 'all' }
-   id: seed
    label: Seed
    category: Pilots
    dtype: int
    default: '0'
    hide: ${ 'part' if source == 'fields' else 'all' }
-   id: tx_rows
    label: TX Rows
    category: Transmitter
    dtype: int
    default: '1'
    hide: ${ 'none' if source == 'fields' else 'all' }
-   id: tx_columns
    label: TX Columns
    category: Transmitter
    dtype: int
    default: '16'
    hide: ${ 'none' if source == 'fields' else 'all' }
-   id: tx_chains
    label: TX Chains
    category: Transmitter
    dtype: int
    default: '1'
    hide: ${ 'part' if source == 'fields' else 'all' }
-   id: tx_beams
    label: TX Beams
    category: Transmitter
    dtype: string
    default: random
    options: [random, dft, identity]
    hide: ${ 'part' if source == 'fields' else 'all' }
-   id: tx_switched
    label: TX Beams Switch
    category: Transmitter
    dtype: bool
    default: 'True'
    hide: ${ 'part' if source == 'fields' else 'all' }
-   id: tx_bits
    label: TX Phase Bits
    category: Transmitter
    dtype: int
    default: '2'
    hide: ${ 'part' if source == 'fields' else 'all' }
-   id: rx_rows
    label: RX Rows
    category: Receiver
    dtype: int
    default: '1'
    hide: ${ 'none' if source == 'fields' else 'all' }
-   id: rx_columns
    label: RX Columns
    category: Receiver
    dtype: int
    default: '16'
    hide: ${ 'none' if source == 'fields' else 'all' }
-   id: rx_chains
    label: RX Chains
    category: Receiver
    dtype: int
    default: '2'
    hide: ${ 'part' if source == 'fields' else 'all' }
-   id: rx_beams
    label: RX Beams
    category: Receiver
    dtype: string
    default: random
    options: [random, dft, identity]
    hide: ${ 'part' if source == 'fields' else 'all' }
-   id: rx_switched
    label: RX Beams Switch
    category: Receiver
    dtype: bool
    default: 'True'
    hide: ${ 'part' if source == 'fields' else 'all' }
-   id: rx_bits
    label: RX Phase Bits
    category: Receiver
    dtype: int
    default: '2'
    hide: ${ 'part' if source == 'fields' else 'all' }

value: >-
    ${ dwchanest.make_sounding(preset if source == 'preset' else path if source == 'file' else {
    'carrier_hz': carrier_hz, 'sample_rate': sample_rate,
    'fft_len': fft_len, 'cp_len': cp_len,
    'pilot_carriers': {'kind': pilot_layout, 'count': pilot_count, 'edge': pilot_edge, 'seed': seed},
    'pilots': {'kind': 'qpsk', 'symbols': symbols, 'seed': seed},
    'tx': {'rows': tx_rows, 'columns': tx_columns, 'spacing_m': spacing * 299792458 / carrier_hz},
    'precoder': {'kind': tx_beams, 'chains': tx_chains, 'switched': tx_switched, 'bits': tx_bits, 'seed': seed},
    'rx': {'rows': rx_rows, 'columns': rx_columns, 'spacing_m': spacing * 299792458 / carrier_hz},
    'combiner': {'kind': rx_beams, 'chains': rx_chains, 'switched': rx_switched, 'bits': rx_bits, 'seed': seed},
    }, preamble=preamble) }

asserts:
- ${ source != 'file' or len(path) > 0 }
- ${ source != 'fields' or carrier_hz >= 1e6 }
- ${ source != 'fields' or 0 <= cp_len <= fft_len }
- ${ source != 'fields' or tx_chains <= tx_rows * tx_columns }
- ${ source != 'fields' or rx_chains <= rx_rows * rx_columns }

templates:
    imports: |-
        import dwchanest as dw
        from gnuradio import dwchanest
    var_make: |-
        % if source == 'fields':
        self.${id} = ${id} = dwchanest.make_sounding({
            'carrier_hz': ${carrier_hz}, 'sample_rate': ${sample_rate},
            'fft_len': ${fft_len}, 'cp_len': ${cp_len},
            'pilot_carriers': {'kind': ${pilot_layout}, 'count': ${pilot_count}, 'edge': ${pilot_edge}, 'seed': ${seed}},
            'pilots': {'kind': 'qpsk', 'symbols': ${symbols}, 'seed': ${seed}},
            'tx': {'rows': ${tx_rows}, 'columns': ${tx_columns}, 'spacing_m': ${spacing} * 299792458 / ${carrier_hz}},
            'precoder': {'kind': ${tx_beams}, 'chains': ${tx_chains}, 'switched': ${tx_switched}, 'bits': ${tx_bits}, 'seed': ${seed}},
            'rx': {'rows': ${rx_rows}, 'columns': ${rx_columns}, 'spacing_m': ${spacing} * 299792458 / ${carrier_hz}},
            'combiner': {'kind': ${rx_beams}, 'chains': ${rx_chains}, 'switched': ${rx_switched}, 'bits': ${rx_bits}, 'seed': ${seed}},
        }, preamble=${preamble})
        % else:
        self.${id} = ${id} = dwchanest.make_sounding(${preset if source == 'preset' else path}, preamble=${preamble})
        % endif

documentation: |-
    The one description of the link: arrays, OFDM grid, pilots and beams. Give it the ID "sounding" and every other block of this module finds it, and takes its port count from it. It cannot change while the flowgraph runs.

    Other blocks can use its fields, such as sounding.sample_rate, sounding.carrier_hz, sounding.frame_len and sounding.rx_chains. The library is imported as dw, for expressions such as dw.Paths(...).

    Parameters:
        Source: a preset, a TOML file, or the fields below.
        File: as "dwchanest design" writes it. Give both ends of a link the same file. Use a file for element positions, element patterns and your own codebook.
        Preamble: a receiver that shares no clock with the transmitter needs one.
        Carrier: the centre of the band on the air, not a radio's intermediate frequency.
        Spacing: between neighbouring elements at both ends, in wavelengths at the carrier.
        Layout, Carriers, Highest Carrier: where the pilots lie, how many there are, and how far from DC they go (0 is the whole band). Evenly spaced pilots alias delays.
        Seed: of the random pilots and beams; a seed gives the same ones on every machine.
        Rows, Columns: one row is a linear array, and more make a planar one.
        Chains: streams at that end.
        Beams, Beams Switch, Phase Bits: their kind, whether every symbol has new ones, and the phase shifters' bits (0 is continuous).

file_format: 1
