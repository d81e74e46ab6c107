"""The ablation: each published tool against the pipeline without it, beside the paper's figure.

python -m bench.fcm_tools --update         # about an hour on one core; networks' results are cached
"""

import itertools
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bench import fcm_data, tables
from bench.tables import Setting
from vqframe import fcm
from vqframe.cli.output import table
from vqframe.fcm.evaluation import analyses, plots, sweep
from vqframe.fcm.evaluation.curves import Bootstrap, bd_rate, curve_of
from vqframe.fcm.evaluation.measure import Evaluation, Point, describe
from vqframe.fcm.pipeline import Pipeline

PAGE = Path(__file__).parent.parent / "docs" / "fcm-tools.md"

DETECTION_QPS = (17, 22, 26, 30)
TRACKING_QPS = (16, 22, 25, 28)
TEXT_QPS = (32, 38, 43, 48)
RANGE_PICTURES = 40

PYRAMID: dict[str, Any] = {"p2": "predicted", "repair": True}
TRANSFORM_AND_SCALING: dict[str, Any] = {"nonlinear": "adaptive", "qp_scaling": True}
UNREFINED: dict[str, Any] = {"refine_reduced": False, "refine_restored": False}

Curve = list[Point]


class Row(NamedTuple):
    name: str
    anchor: Curve
    test: Curve
    published: str | None = None


def transform(setting: Setting) -> str:
    def curve(**tools: Any) -> Curve:
        return _detr_curve(fcm_data.coco(setting.data), DETECTION_QPS, **tools)

    plain, unrefined, ranges = curve(), curve(**UNREFINED), _ranges(setting.data)
    refitted = {"qp_scaling": True, "alpha": ranges.alpha, "beta": ranges.beta}
    return _compared(
        Row("Transform, adaptive", plain, curve(nonlinear="adaptive"), "-2.92 %"),
        Row("Transform, fixed", plain, curve(nonlinear="fixed")),
        Row("QP scaling", plain, curve(qp_scaling=True), "-1.28 %"),
        Row("Adaptive transform and scaling", plain, curve(**TRANSFORM_AND_SCALING), "-3.14 %"),
        Row("QP scaling, both sides unrefined", unrefined, curve(qp_scaling=True, **UNREFINED)),
        Row("The same, refitted", unrefined, curve(**refitted, **UNREFINED)),
        Row("Both refinements", unrefined, plain),
    )


def analysis(setting: Setting) -> str:
    evaluation, ranges = fcm_data.coco(setting.data), _ranges(setting.data)
    intervals = analyses.measure_intervals(evaluation, Pipeline(fitted=fcm.load_fitted("detr")))
    plots.plot_ranges(setting.figure("fcm_ranges"), ranges)
    plots.plot_intervals(setting.figure("fcm_intervals"), evaluation, intervals)
    return (
        f"The range falls from {ranges.before:,.0f} to {ranges.after[-1]:,.0f} at QP {ranges.qps[-1]}, "
        f"and the refit gives alpha = {ranges.alpha:.3f} and beta = {ranges.beta:.3f}."
    )


def temporal(setting: Setting) -> str:
    evaluation = fcm_data.pets(setting.data)

    def curve(**tools: Any) -> Curve:
        return _detr_curve(evaluation, TRACKING_QPS, low_delay=True, **tools)

    plain, linear, repeat = curve(), curve(temporal=2), curve(temporal=2, upsampling="repeat")
    intra = [
        [_point(evaluation, fcm.Settings(inner, temporal=x), fcm.load_fitted("detr")) for x in (1, 2)]
        for inner in ("vq", "x265")
    ]
    pairs = [*intra, *map(list, zip(plain, linear, strict=True))]
    rows = [
        (
            describe(x.settings),
            f"{x.kbit_s:.1f} to {y.kbit_s:.1f}",
            _change(y.bpp, x.bpp),
            _change(y.encode_seconds, x.encode_seconds),
            f"{x.score:.3f} to {y.score:.3f}",
        )
        for x, y in pairs
    ]
    return "\n\n".join(
        [
            _compared(
                Row("Period 2, linear", plain, linear, "-5 % to -25 %"),
                Row("Period 2, frames repeated", plain, repeat),
            ),
            table(("Period 1 to period 2, linear", "kbit/s", "Rate", "Encoding time", "MOTA"), rows),
            f"The unsplit network's MOTA is {evaluation.unsplit_score:.3f}.",
        ]
    )


def pyramid(setting: Setting) -> str:
    def curve(**tools: Any) -> Curve:
        return _text_curve(setting.data, **tools)

    plain, basis = curve(), curve(reduction="basis")
    both = curve(reduction="basis", **PYRAMID)
    curves = {"plain": plain, "plain, repaired, P2 predicted": curve(**PYRAMID), "PCA codec": basis}
    plots.plot_curves(
        setting.figure("fcm_pyramid"),
        fcm_data.icdar(setting.data),
        curves | {"PCA codec, repaired, P2 predicted": both},
    )
    remote = [fcm_data.icdar(setting.data).measure_remote(qp) for qp in sweep.REMOTE_QPS]
    return _compared(
        Row("Repair and prediction, against plain", plain, curve(**PYRAMID)),
        Row("PCA codec, against plain", plain, basis),
        Row("P2 up-sampled, against the PCA codec", basis, curve(reduction="basis", p2="upsampled")),
        Row("Repair and prediction, against the PCA codec", basis, both, "-57.79 %"),
        Row("The same, against remote inference", remote, both, "-31.25 %"),
    )


def baselines(setting: Setting) -> str:
    """Without the last refinement, which would rescale whatever stands in for P2."""
    cases = {"sent": {}, "zeroed": {"p2": "zeroed"}, "up-sampled": {"p2": "upsampled"}, "predicted": PYRAMID}
    curves = {
        x: _text_curve(setting.data, reduction="basis", refine_restored=False, **y) for x, y in cases.items()
    }
    finest = fcm_data.OCR_SPLIT[0]
    made_up = [
        (name, *(f"{x.errors[finest]:.2f}; {x.score:.3f}" for x in curve)) for name, curve in curves.items()
    ]
    pairs = {
        "PCA codec": (curves["zeroed"], curves["predicted"]),
        "plain": [_text_curve(setting.data, refine_restored=False, **x) for x in (cases["zeroed"], PYRAMID)],
    }
    repaired = [
        (
            f"{codec}, P{level}",
            *(f"{x.errors[name]:.3f} to {y.errors[name]:.3f}" for x, y in zip(*pair, strict=True)),
        )
        for codec, pair in pairs.items()
        for level, name in enumerate(fcm_data.OCR_SPLIT[1:], start=3)
    ]
    qps = [f"QP {qp}" for qp in TEXT_QPS]
    return "\n\n".join(
        [table(("P2's MSE; F-score", *qps), made_up), table(("MSE without and with repair", *qps), repaired)]
    )


def combined(setting: Setting) -> str:
    """Every tool that has a meaning for the data, so no choice is made on the test set."""
    tracking = fcm_data.pets(setting.data)
    plain, tools = (
        _detr_curve(tracking, TRACKING_QPS, low_delay=True, **x)
        for x in ({}, {"temporal": 2, **TRANSFORM_AND_SCALING})
    )
    everything = _text_curve(setting.data, reduction="basis", **PYRAMID, **TRANSFORM_AND_SCALING)
    return _compared(
        Row("Tracking: period 2, transform, scaling", plain, tools),
        Row("Text: PCA codec, repair, prediction, transform, scaling", _text_curve(setting.data), everything),
    )


def _compared(*rows: Row) -> str:
    def cells(row: Row) -> tuple[object, ...]:
        found = bd_rate(curve_of(row.anchor), curve_of(row.test))
        interval = found.percent is not None and _bootstrap(row.test[0].scores.units).interval(
            row.anchor, row.test
        )
        times = (
            _change(*(np.sum([getattr(x, name) or 0 for x in curve]) for curve in (row.test, row.anchor)))
            for name in ("encode_seconds", "decode_seconds")
        )
        return (
            row.name,
            found,
            "{:+.1f} to {:+.1f}".format(*interval) if interval else None,
            *times,
            row.published,
        )

    header = "Tool", "BD-rate", "95 % interval", "Encoding time", "Decoding time", "The paper's"
    return table(header, map(cells, rows))


def _change(new: Any, old: Any) -> str | None:
    return f"{100 * (new / old - 1):+.1f} %" if old else None


def _detr_curve(evaluation: Evaluation, qps: Sequence[int], **tools: Any) -> Curve:
    return [_point(evaluation, fcm.Settings("x265", qp=qp, **tools), fcm.load_fitted("detr")) for qp in qps]


def _text_curve(data: Path, reduction: str = "none", **tools: Any) -> Curve:
    points = (fcm.Settings("x265", qp=qp, reduction=reduction, **tools) for qp in TEXT_QPS)
    return [_point(fcm_data.icdar(data), settings, fcm_data.ocr_pipeline(data)) for settings in points]


@cache
def _ranges(data: Path) -> analyses.Ranges:
    """On training pictures, since alpha and beta are fitted to them."""
    frames = itertools.islice(fcm_data.training_features(fcm_data.coco(data).network, data), RANGE_PICTURES)
    return analyses.measure_ranges(
        frames, Pipeline(fcm.Settings("x265"), fcm.load_fitted("detr")), analyses.QPS
    )


_point = cache(Evaluation.measure)
_bootstrap = cache(Bootstrap)

if __name__ == "__main__":
    tables.main(__doc__, [transform, analysis, temporal, pyramid, baselines, combined], PAGE)
