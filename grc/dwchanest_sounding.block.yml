id: dwchanest_sounding
label: Sounding
category: '[Dual-Wideband Estimation]/Core'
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
    options: [paper, paper-random, room, testbed, b210, x310, n310, x410]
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
-   id: hold
    label: Hold (symbols a beam)
    dtype: raw
    default: None
    hide: ${ 'part' if hold is None else 'none' }
-   id: other_rate
    label: Other Sample Rate
    dtype: raw
    default: None
    hide: ${ 'all' if source == 'fields' else 'part' if other_rate is None else 'none' }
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
    dtype: int
    default: '32'
    hide: ${ 'none' if source == 'fields' else 'all' }
-   id: every_pair
    label: Every Pair of Beams
    dtype: bool
    default: 'False'
    hide: ${ 'all' if source != 'fields' else 'none' if every_pair else 'part' }
-   id: pilot_layout
    label: Pilot Layout
    dtype: string
    default: random
    options: [random, even]
    hide: ${ 'part' if source == 'fields' else 'all' }
-   id: pilot_count
    label: Pilot Subcarriers
    dtype: int
    default: '32'
    hide: ${ 'part' if source == 'fields' else 'all' }
-   id: pilot_edge
    label: Highest Subcarrier
    dtype: int
    default: '102'
    hide: ${ 'part' if source == 'fields' else 'all' }
-   id: seed
    label: Seed
    dtype: int
    default: '0'
    hide: ${ 'part' if source == 'fields' else 'all' }
-   id: tx_file
    label: TX Array File
    dtype: file_open
    default: ''
    hide: ${ 'all' if source != 'fields' else 'none' if tx_file else 'part' }
-   id: tx_rows
    label: TX Rows
    dtype: int
    default: '1'
    hide: ${ 'none' if source == 'fields' and not tx_file else 'all' }
-   id: tx_columns
    label: TX Columns
    dtype: int
    default: '16'
    hide: ${ 'none' if source == 'fields' and not tx_file else 'all' }
-   id: tx_chains
    label: TX Chains
    dtype: int
    default: '1'
    hide: ${ 'part' if source == 'fields' else 'all' }
-   id: tx_beams
    label: TX Beams
    dtype: string
    default: random
    options: [random, dft, identity]
    hide: ${ 'part' if source == 'fields' else 'all' }
-   id: tx_switched
    label: TX Beams Switch
    dtype: bool
    default: 'True'
    hide: ${ 'part' if source == 'fields' else 'all' }
-   id: tx_bits
    label: TX Phase Bits
    dtype: int
    default: '2'
    hide: ${ 'part' if source == 'fields' else 'all' }
-   id: rx_file
    label: RX Array File
    dtype: file_open
    default: ''
    hide: ${ 'all' if source != 'fields' else 'none' if rx_file else 'part' }
-   id: rx_rows
    label: RX Rows
    dtype: int
    default: '1'
    hide: ${ 'none' if source == 'fields' and not rx_file else 'all' }
-   id: rx_columns
    label: RX Columns
    dtype: int
    default: '16'
    hide: ${ 'none' if source == 'fields' and not rx_file else 'all' }
-   id: rx_chains
    label: RX Chains
    dtype: int
    default: '2'
    hide: ${ 'part' if source == 'fields' else 'all' }
-   id: rx_beams
    label: RX Beams
    dtype: string
    default: random
    options: [random, dft, identity]
    hide: ${ 'part' if source == 'fields' else 'all' }
-   id: rx_switched
    label: RX Beams Switch
    dtype: bool
    default: 'True'
    hide: ${ 'part' if source == 'fields' else 'all' }
-   id: rx_bits
    label: RX Phase Bits
    dtype: int
    default: '2'
    hide: ${ 'part' if source == 'fields' else 'all' }

value: >-
    ${ dwchanest.make_sounding(preset if source == 'preset' else path if source == 'file' else {
    'carrier_hz': carrier_hz, 'sample_rate': sample_rate,
    'fft_len': fft_len, 'cp_len': cp_len, 'every_pair': every_pair,
    'pilot_carriers': {'kind': pilot_layout, 'count': pilot_count, 'edge': pilot_edge, 'seed': seed},
    'pilots': {'kind': 'qpsk', 'symbols': symbols, 'seed': seed},
    'tx': {'positions': tx_file} if tx_file else {'rows': tx_rows, 'columns': tx_columns, 'spacing_m': spacing * 299792458 / carrier_hz},
    'precoder': {'kind': tx_beams, 'chains': tx_chains, 'switched': tx_switched, 'bits': tx_bits, 'seed': seed},
    'rx': {'positions': rx_file} if rx_file else {'rows': rx_rows, 'columns': rx_columns, 'spacing_m': spacing * 299792458 / carrier_hz},
    'combiner': {'kind': rx_beams, 'chains': rx_chains, 'switched': rx_switched, 'bits': rx_bits, 'seed': seed},
    }, preamble=preamble, hold=hold, sample_rate=None if source == 'fields' else other_rate) }

asserts:
- ${ source != 'file' or len(path) > 0 }
- ${ source != 'fields' or carrier_hz >= 1e6 }
- ${ source != 'fields' or 0 <= cp_len <= fft_len }
- ${ source != 'fields' or len(tx_file) > 0 or tx_chains <= tx_rows * tx_columns }
- ${ source != 'fields' or len(rx_file) > 0 or rx_chains <= rx_rows * rx_columns }

templates:
    imports: |-
        import dwchanest as dw
        from gnuradio import dwchanest
    var_make: |-
        % if source == 'fields':
        self.${id} = ${id} = dwchanest.make_sounding({
            'carrier_hz': ${carrier_hz}, 'sample_rate': ${sample_rate},
            'fft_len': ${fft_len}, 'cp_len': ${cp_len}, 'every_pair': ${every_pair},
            'pilot_carriers': {'kind': ${pilot_layout}, 'count': ${pilot_count}, 'edge': ${pilot_edge}, 'seed': ${seed}},
            'pilots': {'kind': 'qpsk', 'symbols': ${symbols}, 'seed': ${seed}},
        % if tx_file():
            'tx': {'positions': ${tx_file}},
        % else:
            'tx': {'rows': ${tx_rows}, 'columns': ${tx_columns}, 'spacing_m': ${spacing} * 299792458 / ${carrier_hz}},
        % endif
            'precoder': {'kind': ${tx_beams}, 'chains': ${tx_chains}, 'switched': ${tx_switched}, 'bits': ${tx_bits}, 'seed': ${seed}},
        % if rx_file():
            'rx': {'positions': ${rx_file}},
        % else:
            'rx': {'rows': ${rx_rows}, 'columns': ${rx_columns}, 'spacing_m': ${spacing} * 299792458 / ${carrier_hz}},
        % endif
            'combiner': {'kind': ${rx_beams}, 'chains': ${rx_chains}, 'switched': ${rx_switched}, 'bits': ${rx_bits}, 'seed': ${seed}},
        }, preamble=${preamble}, hold=${hold})
        % else:
        self.${id} = ${id} = dwchanest.make_sounding(${preset if source == 'preset' else path}, preamble=${preamble}, hold=${hold})
        % endif

documentation: |-
    The one description of the link: arrays, OFDM grid, pilots and beams. It takes the ID "sounding", by which every other block of this module finds it and takes its port count. Wires follow when that count changes. The console warns of beams that leave directions unseen. It cannot change while the flowgraph runs.

    Other blocks can use its fields, such as sounding.sample_rate, sounding.carrier_hz, sounding.frame_len and sounding.rx_chains. The library is imported as dw, for expressions such as dw.Paths(...).

    Parameters:
        Source: a preset, a TOML file, or the fields below.
        File: as "dwchanest design" writes it. Give both ends of a link the same file. Use a file for element patterns and your own codebook.
        Preamble: a receiver that shares no clock with the transmitter needs one.
        Hold: each beam lasts this many symbols, which are averaged, so that a radio can keep up. None is as the source has it.
        Other Sample Rate: in place of the source's; or None.
        Every Pair of Beams: the receiver goes through all its beams for each of the transmitter's. Narrow beams, such as DFT ones, need this. It sets the number of symbols.
        Carrier: the centre of the band on the air, not a radio's intermediate frequency.
        Spacing: between neighbouring elements at both ends, in wavelengths at the carrier.
        Pilot Layout, Pilot Subcarriers, Highest Subcarrier: where the pilots lie, how many there are, and how far from DC they go (0 is the whole band). Evenly spaced pilots alias delays.
        Seed: of the random pilots and beams; a seed gives the same ones on every machine.
        Array File: in place of rows and columns, a table of element positions (x_m, y_m, z_m), or a chamber's table of the response (azimuth_deg, re_0, im_0, ...).
        Rows, Columns: one row is a linear array, and more make a planar one.
        Chains: streams at that end.
        Beams, Beams Switch, Phase Bits: their kind, whether every symbol has new ones, and the phase shifters' bits (0 is continuous).

file_format: 1
