id: dwchanest_path_view
label: QT GUI Path View
category: '[Dual-Wideband Estimation]/Output'
flags: [python, need_qt_gui]

parameters:
-   id: sounding
    label: Sounding
    dtype: raw
    default: sounding
    hide: part
-   id: range_db
    label: Range (dB)
    dtype: real
    default: '40'
-   id: update_s
    label: Update Period (s)
    dtype: real
    default: '0.1'
    hide: part
-   id: gui_hint
    label: GUI Hint
    dtype: gui_hint
    hide: part

inputs:
-   domain: message
    id: paths
-   domain: message
    id: truth
    optional: true

asserts:
- ${ range_db > 0 }
- ${ update_s > 0 }

templates:
    imports: from gnuradio import dwchanest
    make: |-
        dwchanest.path_view(${sounding}, update_s=${update_s}, range_db=${range_db})
        ${gui_hint() % f'self.{id}.widget'}

documentation: |-
    Shows the newest estimate: paths on the angle plane with 95% error bars, the delay profile, the fit and the frame counters. Planar arrays get a plane of azimuth and elevation for each end. A tracked path keeps its colour. Drag to pan, and scroll to zoom.

    Input:
        paths: PDUs from VEM Estimator or Sounding Receiver, at any rate.
        truth: from Channel Emulator. The view then adds the true paths, the errors of the angles and the NMSE.

    Parameters:
        Range: how far below the strongest path the plots reach.
        Update Period: the time between redraws.

file_format: 1
