id: dwchanest_receiver
label: Sounding Receiver
category: '[Dual-Wideband Estimation]/Core'
flags: [python]

parameters:
-   id: sounding
    label: Sounding
    dtype: raw
    default: sounding
    hide: part
-   id: method
    label: Method
    dtype: string
    default: coherent
    options: [coherent, multiband, esprit, esprit-mdl, omp, omp-offgrid, omp-delay]
-   id: num_paths
    label: Path Count
    dtype: int
    default: '4'
    hide: ${ 'none' if method == 'esprit' else 'all' }
-   id: track
    label: Track
    dtype: bool
    default: 'False'
    hide: ${ 'none' if method == 'coherent' else 'all' }
-   id: predict_s
    label: Predict (s)
    dtype: real
    default: '0'
    hide: ${ ('none' if predict_s else 'part') if method == 'coherent' and track else 'all' }
-   id: live
    label: When Behind
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: [Keep every frame, Take the newest]
-   id: calibration
    label: Calibration
    dtype: file_open
    default: ''
    hide: ${ 'none' if calibration else 'part' }
-   id: field_of_view_deg
    label: Field of View (deg)
    dtype: raw
    default: None
    hide: ${ 'all' if method not in ('coherent', 'multiband') else 'part' if field_of_view_deg is None else 'none' }
-   id: channel_carriers
    label: Channel Subcarriers
    dtype: raw
    default: None
    hide: part
-   id: options
    label: Method Options
    dtype: raw
    default: '{}'
    hide: ${ 'none' if options else 'part' }
-   id: switching
    label: Beam Switching
    dtype: raw
    default: None
    hide: ${ 'part' if switching is None else 'none' }
-   id: swap_iq
    label: Swap I/Q
    dtype: raw
    default: 'False'
    hide: ${ 'none' if swap_iq else 'part' }

inputs:
-   domain: stream
    dtype: complex
    multiplicity: ${ sounding.rx_chains }

outputs:
-   domain: message
    id: paths
    optional: true
-   domain: message
    id: channel
    optional: true
-   domain: message
    id: command
    optional: true
-   domain: message
    id: predicted
    optional: true
    hide: ${ not (method == 'coherent' and track) }

asserts:
- ${ predict_s >= 0 }
- ${ sounding.frame_len > 0 }
- ${ method != 'esprit' or num_paths >= 1 }
- ${ channel_carriers is None or len(sounding.offsets_hz(channel_carriers)) > 0 }
- ${ isinstance(options, dict) }

templates:
    imports: from gnuradio import dwchanest
    make: |-
        dwchanest.receiver(
            ${sounding},
            ${method},
            % if method() == 'esprit':
            num_paths=${num_paths},
            % elif method() == 'coherent':
            track=${track},
            predict_s=${predict_s} if ${track} else 0,
            % endif
            % if method() in ('coherent', 'multiband') and field_of_view_deg() is not None:
            field_of_view_deg=${field_of_view_deg},
            % endif
            live=${live},
            calibration=${calibration},
            channel_carriers=${channel_carriers},
            switching=${switching},
            swap_iq=${swap_iq},
            **${options})

documentation: |-
    From samples to paths: Frame Sync, Pilot Extractor and VEM Estimator in one block.

    Input:
        One stream for each receive chain. Frames are found by their preamble if the sounding has one, and otherwise by frame_start tags or from sample 0.

    Output:
        paths: one PDU a frame. Its vector holds the complex gains, strongest first. Its dictionary holds frame, aod_deg, aoa_deg, aod_el_deg, aoa_el_deg, delay_s, their deviations (aod_std_deg and so on), noise_var, explained, misfit, poor_fit, capped, expected_nmse_db, warnings, what the frame's tag says (rx_time, cfo_hz, snr_db ...) and the counters estimated, flagged and skipped. A frame with NaN has no paths, and the key error; so has the message that names a fault for which no frames are found.
        channel: a PDU of H, as (carriers, rx elements, tx elements) in C order. It costs nothing while unconnected.
        predicted: with Track, a PDU as on paths, of the paths expected Predict seconds after the frame.
        command: with Beam Switching, timed GPIO commands for the command port of a USRP source.

    Parameters:
        Method: coherent is the most accurate, and multiband is the paper's. The rest are baselines; ESPRIT needs beams that select neighbouring elements.
        Path Count: what esprit is told. The other methods find it.
        Track: use the frames before as each one's prior. This is quicker and more accurate, and adds ids, doppler_hz and max_doppler_hz.
        Predict: how far port predicted looks ahead, such as until a Beamformer's beams are applied.
        When Behind: keep every frame of a file or a simulation. Behind a radio take the newest, which never holds up the input and counts the rest as skipped.
        Calibration: a file from "dwchanest calibrate", or empty.
        Channel Subcarriers: signed subcarriers for the channel port. None is the pilots, and sounding.carriers the whole band.
        Field of View: where paths can come from, which settles grating lobes: 30 (from broadside), (-20, 50) in azimuth, or {'rx': 30} for one end. None is everywhere.
        Method Options: such as {'max_paths': 16} or {'delay_range_s': (0, 50e-9)}.
        Beam Switching: a Beam Switching variable, if the receive front end steps through stored beams.
        Swap I/Q: True exchanges I and Q on every chain, for a receiver that inverts the spectrum. A list such as [0, 2] does so on those chains.

file_format: 1
