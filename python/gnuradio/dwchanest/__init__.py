"""GNU Radio blocks for wideband millimetre-wave MIMO channel estimation."""

from gnuradio.dwchanest.beam_control import beam_control
from gnuradio.dwchanest.beamformer import beamformer
from gnuradio.dwchanest.channel_emulator import channel_emulator
from gnuradio.dwchanest.csi_source import csi_source, make_csi
from gnuradio.dwchanest.frame_sync import frame_sync
from gnuradio.dwchanest.make_sounding import make_sounding
from gnuradio.dwchanest.path_view import path_view
from gnuradio.dwchanest.paths_publisher import paths_publisher
from gnuradio.dwchanest.paths_writer import paths_writer
from gnuradio.dwchanest.payload_receiver import payload_receiver
from gnuradio.dwchanest.payload_transmitter import payload_transmitter
from gnuradio.dwchanest.pilot_extractor import pilot_extractor
from gnuradio.dwchanest.prepare_usrp import prepare_usrp
from gnuradio.dwchanest.receiver import receiver
from gnuradio.dwchanest.recorder import recorder
from gnuradio.dwchanest.simulated_front_end import simulated_front_end
from gnuradio.dwchanest.sounding_source import sounding_source
from gnuradio.dwchanest.vem_estimator import vem_estimator

__all__ = [
    "beam_control",
    "beamformer",
    "channel_emulator",
    "csi_source",
    "frame_sync",
    "make_csi",
    "make_sounding",
    "path_view",
    "paths_publisher",
    "paths_writer",
    "payload_receiver",
    "payload_transmitter",
    "pilot_extractor",
    "prepare_usrp",
    "receiver",
    "recorder",
    "simulated_front_end",
    "sounding_source",
    "vem_estimator",
]
