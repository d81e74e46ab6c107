"""Constant matrix products and table look-ups, with the processor's narrow-integer instructions."""

import numpy as np
from llvmlite import ir

from vqframe.export.native.emit import I16, I32, LANES, VECTOR, VECTOR_BYTES, Emitter, Operand, vector
from vqframe.export.ops import Bounds, Ints

_UNROLLED_WEIGHTS = 1024  # beyond this, code size costs more than skipping zeros saves
_OUTPUTS_PER_PASS = 8
_PERMUTED_ROWS = 128  # up to this, permutes beat a gather
_SHORT = np.iinfo(np.int16)


def matmul(emit: Emitter, weights: Ints, bias: Ints, inputs: list[Operand], bounds: Bounds) -> list[Operand]:
    narrow = (
        (bounds.low >= _SHORT.min) & (bounds.high <= _SHORT.max) & (np.abs(weights).max(axis=0) <= _SHORT.max)
    )
    # Pairing pays only for an input that meets several weights, and needs 16-bit multiply-add.
    pairable = narrow & (np.count_nonzero(weights, axis=0) > 1) & ("avx2" in emit.features)
    pairs = _pairs(weights, np.flatnonzero(pairable))
    single = np.setdiff1d(np.flatnonzero(weights.any(axis=0)), pairs).tolist()
    operands = [_pack(emit, inputs[a], inputs[b]) for a, b in pairs] + [inputs[i] for i in single]
    columns = [(weights[:, a] & 0xFFFF) + (weights[:, b] << 16) for a, b in pairs] + [
        weights[:, i] for i in single
    ]
    words = np.column_stack([bias, *columns])

    def accumulate(total: Operand, term: int, weight: Operand) -> Operand:
        if term < len(pairs):
            return emit.ir.add(total, _multiply_pairs(emit, operands[term], weight))
        return emit.ir.add(total, emit.ir.mul(operands[term], weight))

    if np.count_nonzero(weights) <= _UNROLLED_WEIGHTS:
        results = []
        for start, *row in words.tolist():
            total = vector(start)
            for term in np.flatnonzero(row).tolist():
                total = accumulate(total, term, vector(row[term]))
            results.append(total)
        return results

    words = np.pad(words, [(0, -len(words) % _OUTPUTS_PER_PASS), (0, 0)])
    table, sums, row_bytes = emit.table(words.ravel().tolist()), emit.stack(len(words)), 4 * words.shape[1]
    with emit.loop(len(words) // _OUTPUTS_PER_PASS) as block:
        rows = emit.at(table, (block, _OUTPUTS_PER_PASS * row_bytes))

        def word(row: int, column: int) -> Operand:
            return emit.splat(emit.load(emit.at(rows, offset=row * row_bytes + 4 * column), I32))

        totals = [word(row, 0) for row in range(_OUTPUTS_PER_PASS)]
        for term in range(len(operands)):
            totals = [accumulate(total, term, word(row, term + 1)) for row, total in enumerate(totals)]
        for row, total in enumerate(totals):
            emit.store(
                total, emit.at(sums, (block, _OUTPUTS_PER_PASS * VECTOR_BYTES), offset=row * VECTOR_BYTES)
            )
    return [emit.load(emit.at(sums, offset=row * VECTOR_BYTES)) for row in range(len(weights))]


def lookup(emit: Emitter, table: Ints, index: Operand) -> list[Operand]:
    """Fetches as many columns at once as fit a 32-bit word."""
    widths = [int(max(column.max(), ~column.min())).bit_length() + 1 for column in table.T]
    results: list[Operand] = []
    while len(results) < len(widths):
        ends = [int(x) for x in np.cumsum(widths[len(results) :]) if x <= 32]
        fields = list(zip(table.T[len(results) :], widths[len(results) :], ends, strict=False))
        words = np.sum([(column & (1 << width) - 1) << end - width for column, width, end in fields], axis=0)
        word = _fetch(emit, words.astype(np.uint32).view(np.int32).tolist(), index)
        results += [
            emit.ir.ashr(emit.ir.shl(word, vector(32 - end)), vector(32 - width)) for _, width, end in fields
        ]
    return results


def _fetch(emit: Emitter, words: list[int], index: Operand) -> Operand:
    if "avx512bw" not in emit.features or len(words) > _PERMUTED_ROWS:
        # Lanes beyond the picture's edge hold zeros that the graph's ranges do not cover.
        return emit.gather(
            emit.table(words), emit.minimum(emit.maximum(index, vector(0)), vector(len(words) - 1))
        )
    words = words + [0] * (-len(words) % (2 * LANES))
    found = vector(0)
    for start in range(0, len(words), 2 * LANES):
        low, high = (vector(words[x : x + LANES]) for x in (start, start + LANES))
        part = emit.call("llvm.x86.avx512.vpermi2var.d.512", VECTOR, low, index, high)
        found = (
            emit.ir.select(emit.ir.icmp_signed(">=", index, vector(start)), part, found) if start else part
        )
    return found


def _pairs(weights: Ints, inputs: Ints) -> list[tuple[int, int]]:
    """Pairs up inputs that feed the same outputs, so that few multiplies are half empty."""
    if np.count_nonzero(weights) > _UNROLLED_WEIGHTS:
        return list(zip(inputs[::2].tolist(), inputs[1::2].tolist(), strict=False))
    used = (weights != 0).astype(np.float32)
    waiting, pairs = inputs.tolist(), []
    while len(waiting) > 1:
        first = waiting.pop(0)
        pairs.append((first, waiting.pop(int(np.argmax(used[:, first] @ used[:, waiting])))))
    return pairs


def _pack(emit: Emitter, low: Operand, high: Operand) -> Operand:
    return emit.ir.or_(emit.ir.and_(low, vector(0xFFFF)), emit.ir.shl(high, vector(16)))


def _multiply_pairs(emit: Emitter, a: Operand, b: Operand) -> Operand:
    """In each lane, the products of the two 16-bit halves, added."""
    shorts = [emit.ir.bitcast(x, ir.VectorType(I16, 2 * LANES)) for x in (a, b)]
    if "avx512bw" in emit.features:
        return emit.call("llvm.x86.avx512.pmaddw.d.512", VECTOR, *shorts)
    halves = [
        emit.call(
            "llvm.x86.avx2.pmadd.wd",
            ir.VectorType(I32, LANES // 2),
            *(emit.ir.shuffle_vector(x, x, vector(range(start, start + LANES))) for x in shorts),
        )
        for start in (0, LANES)
    ]
    return emit.ir.shuffle_vector(*halves, vector(range(LANES)))
