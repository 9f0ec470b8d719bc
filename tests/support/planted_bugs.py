"""A bug for each CUDA kernel. The host grid's `planted` says which one is active."""

# For each kernel: the check that must notice, an expression, and what it becomes.
BUGS = {
    "nearest": ("resize", "params.down.first(y)", "params.down.first(0)"),
    "four_tap": (
        "resize",
        "filter_axis<C, Sum, 2>(params, !vertical, x, y, first_pass)",
        "Pixel<C>{}",
    ),
    "first_pass": (
        "resize",
        "filter_axis<C, Sum>(params, params.vertical_first, x, y, read)",
        "Pixel<C>{}",
    ),
    "first_pass_of_words": (
        "resize",
        "least(4, params.between_width * params.channels - 4 * x)",
        "1",
    ),
    "second_pass": (
        "resize",
        "between_at<C>(params, column, row)",
        "between_at<C>(params, 0, row)",
    ),
    "convert_colour": ("colour", "byte_of(pixel, 2)", "byte_of(pixel, 1)"),
    "total_runs": ("decode", "total + params.items[i]", "params.items[i]"),
    "sum_runs": ("encode", "earlier < run", "earlier + 1 < run"),
    "guess": ("decode", "Word(0)", "Word(1)"),
    "follow": ("decode", "state.block == guessed.block", "true"),
    "resolve": ("decode", "params.reaches[k] > owner", "false"),
    "write_coefficients": ("decode", "params.sums[span.stretch_piece]", "params.sums[0]"),
    "transform_low_pass": ("decode", "plane.across.of(block.x)", "plane.across.of(-2)"),
    "transform_accurate": ("decode", "in[3] * 25172", "in[3] * 25100"),
    "join_planes": ("decode", "own + 1 + y % 2", "own + 2"),
    "choose_filters": ("encode", "costs.x < lowest", "costs.x <= lowest"),
    "apply_filters": (
        "encode",
        "x >= params.step && x + 4 <= params.row_bytes",
        "x >= 0 && x + 4 <= params.row_bytes",
    ),
    "count_bits": ("encode", "params.byte_count - place", "place"),
    # A race: both of two threads write the word that they share, and the later one wins.
    "pack_bits": ("encode", "32 * word >= start", "true"),
    "beyond the grid": ("resize", "y < height", "y <= height"),
}


def with_bugs(source):
    for number, (_, right, wrong) in enumerate(BUGS.values(), 1):
        source = source.replace(right, f"(planted == {number} ? ({wrong}) : ({right}))")
    return source


def number_of(kernel):
    return 1 + list(BUGS).index(kernel)
