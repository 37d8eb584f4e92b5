id: dwchanest_pilot_extractor
label: Pilot Extractor
category: '[Dual-Wideband Estimation]/Core'
flags: [python]

parameters:
-   id: sounding
    label: Sounding
    dtype: raw
    default: sounding
    hide: part
-   id: vectors
    label: Input
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: [Samples, FFT vectors]
    hide: ${ 'none' if vectors else 'part' }
-   id: shifted
    label: Shifted
    dtype: bool
    default: 'True'
    hide: ${ 'part' if vectors else 'all' }

inputs:
-   domain: stream
    dtype: complex
    vlen: ${ sounding.fft_len if vectors else 1 }
    multiplicity: ${ sounding.rx_chains }

outputs:
-   domain: stream
    dtype: complex
    vlen: ${ sounding.symbols * sounding.rx_chains * len(sounding.pilot_carriers) }

asserts:
- ${ sounding.frame_len > 0 }

templates:
    imports: from gnuradio import dwchanest
    make: dwchanest.pilot_extractor(${sounding}, vectors=${vectors}, shifted=${shifted})

documentation: |-
    Takes the pilots out of each frame, and ignores data on the other subcarriers.

    Input:
        One stream for each receive chain, usually from Frame Sync. Frames lie back to back until a frame_start tag comes on input 0. From then on each frame starts at such a tag, and a frame that the next tag cuts short is dropped.

    Output:
        One vector a frame: (symbols, receive chains, pilots) in C order. The frame's tags on input 0 move to it.

    Parameters:
        Input: samples, with preamble and prefixes; or the vectors of a forward FFT block, one for each pilot symbol. Those are divided by the root of the FFT length, which makes the transform unitary.
        Shifted: as the FFT block's Shift. The OFDM blocks of gr-digital shift.

file_format: 1
