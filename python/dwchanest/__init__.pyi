from dwchanest.estimators.estimate import Estimate as Estimate
from dwchanest.estimators.estimator import Estimator as Estimator
from dwchanest.estimators.tracker import Tracker as Tracker
from dwchanest.files.arrays import read_array as read_array
from dwchanest.files.arrays import read_pattern as read_pattern
from dwchanest.files.calibrations import read_calibration as read_calibration
from dwchanest.files.calibrations import write_calibration as write_calibration
from dwchanest.files.codebooks import read_codebook as read_codebook
from dwchanest.files.frames import read_frames as read_frames
from dwchanest.files.paths import read_paths as read_paths
from dwchanest.files.rays import read_rays as read_rays
from dwchanest.link.beam_schedule import BeamSwitching as BeamSwitching
from dwchanest.link.beams.beamforming import beamform as beamform
from dwchanest.link.calibrating.calibrate import calibrate as calibrate
from dwchanest.link.emulator.impairments import Impairments as Impairments
from dwchanest.model.array import Array as Array
from dwchanest.model.bound import cramer_rao as cramer_rao
from dwchanest.model.calibration import Calibration as Calibration
from dwchanest.model.observation import nmse_db as nmse_db
from dwchanest.model.observation import noise_var_for_snr as noise_var_for_snr
from dwchanest.model.observation import simulate as simulate
from dwchanest.model.paths import Paths as Paths
from dwchanest.model.pattern import ElementPattern as ElementPattern
from dwchanest.model.sounding import Sounding as Sounding
from dwchanest.sounding_design.assessment import assess as assess
from dwchanest.sounding_design.design import design as design

__version__: str
