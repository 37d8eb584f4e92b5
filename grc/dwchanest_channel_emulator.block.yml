id: dwchanest_channel_emulator
label: Channel Emulator
category: '[Dual-Wideband Estimation]/Core'
flags: [python]

parameters:
-   id: sounding
    label: Sounding
    dtype: raw
    default: sounding
    hide: part
-   id: source
    label: Paths From
    dtype: enum
    default: fields
    options: [fields, file, cdl, expression]
    option_labels: [Typed fields, File, CDL profile, Expression]
    hide: part
-   id: aod_deg
    label: Departure (deg)
    dtype: real_vector
    default: '[-25, 35]'
    hide: ${ 'none' if source == 'fields' else 'all' }
-   id: aoa_deg
    label: Arrival (deg)
    dtype: real_vector
    default: '[40, -10]'
    hide: ${ 'none' if source == 'fields' else 'all' }
-   id: delay_s
    label: Delay (s)
    dtype: real_vector
    default: '[2e-9, 17e-9]'
    hide: ${ 'none' if source == 'fields' else 'all' }
-   id: gain
    label: Gain
    dtype: complex_vector
    default: '[1, 0.5j]'
    hide: ${ 'none' if source == 'fields' else 'all' }
-   id: aod_el_deg
    label: Departure Elevation (deg)
    dtype: raw
    default: '0'
    hide: ${ 'part' if source == 'fields' else 'all' }
-   id: aoa_el_deg
    label: Arrival Elevation (deg)
    dtype: raw
    default: '0'
    hide: ${ 'part' if source == 'fields' else 'all' }
-   id: doppler_hz
    label: Doppler (Hz)
    dtype: raw
    default: '0'
    hide: ${ 'part' if source == 'fields' else 'all' }
-   id: path
    label: File
    dtype: file_open
    default: ''
    hide: ${ 'none' if source == 'file' else 'all' }
-   id: scene_options
    label: File Options
    dtype: raw
    default: dict()
    hide: ${ 'part' if source == 'file' else 'all' }
-   id: profile
    label: Profile
    dtype: enum
    default: CDL-A
    options: [CDL-A, CDL-B, CDL-C, CDL-D, CDL-E]
    hide: ${ 'none' if source == 'cdl' else 'all' }
-   id: delay_spread_s
    label: Delay Spread (s)
    dtype: real
    default: 10e-9
    hide: ${ 'none' if source == 'cdl' else 'all' }
-   id: draws
    label: Draws
    dtype: int
    default: '1'
    hide: ${ 'part' if source == 'cdl' else 'all' }
-   id: paths
    label: Paths
    dtype: raw
    default: dw.Paths(aod_deg=10, aoa_deg=-20, delay_s=2e-9, gain=1)
    hide: ${ 'none' if source == 'expression' else 'all' }
-   id: noise
    label: Noise By
    dtype: enum
    default: snr
    options: [snr, variance]
    option_labels: [SNR, Variance]
    hide: part
-   id: snr_db
    label: SNR (dB)
    dtype: real
    default: '10'
    hide: ${ 'none' if noise == 'snr' else 'all' }
-   id: noise_var
    label: Noise Variance
    dtype: real
    default: '0'
    hide: ${ 'none' if noise == 'variance' else 'all' }
-   id: seed
    label: Seed
    dtype: int
    default: '1'
    hide: part
-   id: impairments
    label: Impairments
    dtype: raw
    default: None
    hide: ${ 'part' if impairments is None else 'none' }
-   id: hold_combiner
    label: Hold Combiner
    dtype: raw
    default: None
    hide: ${ 'part' if hold_combiner is None else 'none' }

inputs:
-   domain: stream
    dtype: complex
    multiplicity: ${ sounding.tx_chains }
-   domain: message
    id: paths
    optional: true
-   domain: message
    id: beams
    optional: true

outputs:
-   domain: stream
    dtype: complex
    multiplicity: ${ sounding.rx_chains }
-   domain: message
    id: applied
    optional: true
-   domain: message
    id: truth
    optional: true

asserts:
- ${ sounding.frame_len > 0 }
- ${ source != 'fields' or len(aod_deg) == len(aoa_deg) == len(delay_s) == len(gain) }
- ${ source != 'fields' or max(delay_s, default=0) <= 1e-2 }
- ${ source != 'fields' or min(delay_s, default=0) * sounding.sample_rate >= -8 }
- ${ source != 'file' or len(path) > 0 }
- ${ source != 'cdl' or 0 <= delay_spread_s <= 1e-4 }
- ${ source != 'cdl' or 1 <= draws <= 1000 }
- ${ noise_var >= 0 }
- ${ seed >= 0 }
- ${ hold_combiner is None or 0 <= hold_combiner < sounding.symbols }

templates:
    imports: |-
        import dwchanest as dw
        from gnuradio import dwchanest
    make: |-
        dwchanest.channel_emulator(
            ${sounding},
            % if source == 'fields':
            dw.Paths(${aod_deg}, ${aoa_deg}, ${delay_s}, ${gain}, ${aod_el_deg}, ${aoa_el_deg}, ${doppler_hz}),
            % elif source == 'file':
            dw.read_scene(${path}, ${sounding}, **${scene_options}),
            % elif source == 'cdl':
            dw.read_scene('${profile}', ${sounding}, delay_spread_s=${delay_spread_s}, seed=${seed}, draws=${draws}),
            % else:
            ${paths},
            % endif
            % if noise == 'snr':
            snr_db=${snr_db},
            % else:
            noise_var=${noise_var},
            % endif
            seed=${seed},
            impairments=${impairments},
            hold_combiner=${hold_combiner})
    callbacks:
    - |-
        % if source == 'fields':
        set_paths(dw.Paths(${aod_deg}, ${aoa_deg}, ${delay_s}, ${gain}, ${aod_el_deg}, ${aoa_el_deg}, ${doppler_hz}))\
        % elif source == 'file':
        set_paths(dw.read_scene(${path}, ${sounding}, **${scene_options}))\
        % elif source == 'cdl':
        set_paths(dw.read_scene('${profile}', ${sounding}, delay_spread_s=${delay_spread_s}, seed=${seed}, draws=${draws}))\
        % else:
        set_paths(${paths})\
        % endif
    - |-
        % if noise == 'snr':
        set_snr_db(${snr_db})\
        % else:
        set_noise_var(${noise_var})\
        % endif

documentation: |-
    A time-domain channel for any signal: the precoder, the paths with their fractional delays, squint and Doppler shifts, noise at each antenna, the combiner, and the faults of real radios.

    Delays are exact within 0.42 of the sample rate on each side of the carrier, and pilots outside that band get a warning. The output is late by a fixed latency of about 82 samples.

    Input:
        One stream for each transmit chain. Switched beams follow frame_start tags, or count from sample 0.
        paths: a PDU as VEM Estimator sends it. It holds from the next tagged frame, or at once without tags.
        beams: a dictionary with precoder, combiner or both, as Beamformer sends it. They are held until a dictionary with neither comes. A stream tag beams does the same on an exact sample.

    Output:
        One stream for each receive chain. Tags move with the signal.
        applied: each beams message, once it holds.
        truth: a PDU of the paths whenever they change, with the output sample at which they begin. For QT GUI Path View.

    Parameters:
        Paths From: one value a path in each field; a file; a CDL profile of 3GPP TR 38.901; or an expression that gives Paths or a list of them. A list is played one step a frame. They may change while the graph runs.
        File: paths (CSV or TOML), Q-D rays, Sionna RT paths saved by dw.write_sionna (.npz), or a DeepMIMO scenario's params.json.
        File Options: of a ray-traced scene, such as dict(link=(0, 3), rx_orientation_deg=180).
        Delay Spread: RMS. The last cluster comes after 5 to 21 times as long.
        Draws: independent channels of the profile, one a frame; Seed chooses them.
        Elevation, Doppler: a list, or one number for all paths.
        SNR: signal over noise behind the combiner on the sounding's pilots, set anew for each step. It assumes a source whose Peak is None.
        Noise Variance: at each antenna.
        Impairments: the ID of an Impairments variable, or None.
        Hold Combiner: the symbol whose receive beams are kept, so that only the transmitter switches; or None.

file_format: 1
