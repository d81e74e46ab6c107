"""Compress the tensors between the two halves of a split network, in the style of MPEG FCM."""

COMMANDS = ("demo", "fit", "encode", "decode", "eval", "ranges", "intervals", "codec")
EXAMPLES = [
    "vqframe fcm demo",
    "vqframe fcm encode photo.jpg photo.fcm --network detr",
    "vqframe fcm decode photo.fcm found.json --network detr",
    "vqframe fcm encode features.npz features.fcm --inner x265 --qp 22",
]
