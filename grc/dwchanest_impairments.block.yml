id: dwchanest_impairments
label: Impairments
category: '[Dual-Wideband Estimation]/Core'
flags: [show_id, python, not_dsp, disable_bypass]

parameters:
-   id: start_samples
    label: Late Start (samples)
    dtype: int
    default: '0'
    hide: ${ 'none' if start_samples else 'part' }
-   id: cfo_hz
    label: Carrier Offset (Hz)
    dtype: real
    default: '0'
-   id: clock_ppm
    label: Clock Offset (ppm)
    dtype: real
    default: '0'
-   id: phase_noise_dbc_hz
    label: Phase Noise (dBc/Hz)
    dtype: raw
    default: None
    hide: ${ 'part' if phase_noise_dbc_hz is None else 'none' }
-   id: dc_offset
    label: DC Offset
    dtype: raw
    default: '0'
    hide: ${ 'part' if dc_offset == 0 else 'none' }
-   id: full_scale
    label: Full Scale
    dtype: raw
    default: None
    hide: ${ 'part' if full_scale is None else 'none' }
-   id: adc_bits
    label: ADC Bits
    dtype: raw
    default: None
    hide: ${ 'part' if adc_bits is None else 'none' }
-   id: overflows
    label: Overflows
    dtype: raw
    default: '[]'
    hide: ${ 'none' if overflows else 'part' }
-   id: overflow_period
    label: Overflow Period
    dtype: int
    default: '0'
    hide: ${ 'none' if overflow_period else 'part' }
-   id: start_time_s
    label: Start Time (s)
    dtype: real
    default: '0'
    hide: part
-   id: hardware
    label: Hardware Errors
    dtype: file_open
    default: ''
    hide: ${ 'none' if hardware else 'part' }
-   id: faults
    label: Faults
    dtype: string
    default: ''
    hide: ${ 'none' if faults else 'part' }

value: >-
    ${ dw.Impairments(start_samples=start_samples, cfo_hz=cfo_hz, clock_ppm=clock_ppm,
    phase_noise_dbc_hz=phase_noise_dbc_hz, dc_offset=dc_offset, full_scale=full_scale,
    adc_bits=adc_bits, overflows=overflows, overflow_period=overflow_period,
    faults=faults, start_time_s=start_time_s,
    hardware=dw.read_calibration(hardware) if hardware else None) }

asserts:
- ${ start_samples >= 0 }
- ${ abs(clock_ppm) <= 10000 }
- ${ phase_noise_dbc_hz is None or phase_noise_dbc_hz < 0 }
- ${ full_scale is None or full_scale > 0 }
- ${ adc_bits is None or (full_scale is not None and 1 <= adc_bits <= 24) }

templates:
    imports: import dwchanest as dw
    var_make: |-
        self.${id} = ${id} = dw.Impairments(
            start_samples=${start_samples},
            cfo_hz=${cfo_hz},
            clock_ppm=${clock_ppm},
            phase_noise_dbc_hz=${phase_noise_dbc_hz},
            dc_offset=${dc_offset},
            full_scale=${full_scale},
            adc_bits=${adc_bits},
            overflows=${overflows},
            overflow_period=${overflow_period},
            % if hardware():
            hardware=dw.read_calibration(${hardware}),
            % endif
            faults=${faults},
            start_time_s=${start_time_s})

documentation: |-
    The faults of two radios that share no clock. Give this variable's ID to Channel Emulator. It cannot change while the flowgraph runs.

    Parameters:
        Late Start: how long the receiver listens to noise before the first sample is sent.
        Carrier Offset: a positive one moves the received signal up in frequency.
        Clock Offset: how much faster the receiver samples than the transmitter.
        Phase Noise: the level 1 MHz from the carrier, such as -110, or None. It falls 20 dB a decade, and all chains share it.
        DC Offset: one complex number, or a list with one for each receive chain.
        Full Scale: I and Q are clipped to this on each side, or None.
        ADC Bits: I and Q are rounded to this many bits over the full scale, or None.
        Overflows: pairs of a first sample and a count of lost samples, such as [(50000, 1200)]. The next sample has a fresh rx_time tag, as from a USRP.
        Overflow Period: samples after which the overflows repeat; 0 is never.
        Start Time: the rx_time of the first sample.
        Hardware Errors: a calibration file, whose element and chain errors are added; or empty.
        Faults: lines with semicolons between them, such as: spur db=-10 hz=2e7; zeros at=50000 count=1024. The kinds are spur, noise, gain, droop, lowpass, compress, offset, delay, copy, reverse, swap_iq, late_q, stuck_q, imbalance, zeros, nan and lose. Each takes chain, at, count and period; the manual lists their sizes.

file_format: 1
