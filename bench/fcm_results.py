"""The feature pipeline's rate against task score, as `vqframe fcm eval` measures it.

python -m bench.fcm_results --update       # about 25 minutes on one core, then a few from the cache
"""

from pathlib import Path

from bench import fcm_data, tables
from bench.tables import Setting
from vqframe import fcm
from vqframe.cli.fcm.eval import as_text
from vqframe.fcm.evaluation import plots, sweep
from vqframe.fcm.evaluation.measure import Evaluation

PAGE = Path(__file__).parent.parent / "docs" / "fcm.md"


def detection(setting: Setting) -> str:
    fitted = fcm.load_fitted("detr")
    points = sweep.sweep(["vq", "x265", "x264"], sweep.QPS, {}, fitted)
    points += [fcm.Settings("x265", qp=sweep.QPS[1], frame_buffer=True), fcm.Settings("raw")]
    return _measured(fcm_data.coco(setting.data), points, fitted, setting.figure("fcm_detection"))


def text(setting: Setting) -> str:
    fitted = fcm_data.ocr_pipeline(setting.data)
    points = [fcm.Settings(bits=bits) for bits in (6, 3, 2)]
    points += sweep.sweep(["x265"], fcm_data.FUSED_TEXT_QPS, {}, fitted)
    return _measured(fcm_data.icdar(setting.data), points, fitted, setting.figure("fcm_text"))


def _measured(evaluation: Evaluation, points: list[fcm.Settings], fitted: fcm.Fitted, figure: Path) -> str:
    measured = [evaluation.measure(settings, fitted) for settings in points]
    remote = [evaluation.measure_remote(qp) for qp in sweep.REMOTE_QPS]
    plots.plot_curves(figure, evaluation, sweep.by_curve(measured) | {"remote inference": remote})
    return as_text(sweep.summary(evaluation, measured, remote))


if __name__ == "__main__":
    tables.main(__doc__, [detection, text], PAGE)
