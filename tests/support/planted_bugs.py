"""A bug for each CUDA kernel. The host grid's `planted` says which one is active."""

# For each kernel: the check that must notice, an expression, and what it becomes.
BUGS = {
    "nearest": ("resize", "job.down.first(y)", "job.down.first(0)"),
    "four_tap": (
        "resize",
        "blend<C, Sum, 2>(job, job.down, y, along_row)",
        "along_row(job.down.first(y))",
    ),
    "first_pass": (
        "resize",
        "filter_axis<C, Sum>(job, job.vertical_first, x, y, read)",
        "Pixel<C>{}",
    ),
    "first_pass_of_words": ("resize", "least(4, job.between_width * job.channels - 4 * x)", "1"),
    "second_pass": ("resize", "between_at<C>(job, column, row)", "between_at<C>(job, 0, row)"),
    "total_runs": ("decode", "total + job.items[i]", "job.items[i]"),
    "sum_runs": ("encode", "earlier < run", "earlier + 1 < run"),
    "guess": ("decode", "Word(0)", "Word(1)"),
    "follow": ("decode", "state.block == guessed.block", "true"),
    "resolve": ("decode", "job.reaches[k] > owner", "false"),
    "write_coefficients": ("decode", "job.sums[span.stretch_piece]", "job.sums[0]"),
    "transform_low_pass": ("decode", "block == first", "false"),
    "transform_accurate": ("decode", "in[3] * 25172", "in[3] * 25100"),
    "join_planes": ("decode", "own + 1 + y % 2", "own + 2"),
    "choose_filters": ("encode", "costs.x < lowest", "costs.x <= lowest"),
    "apply_filters": (
        "encode",
        "x >= job.step && x + 4 <= job.row_bytes",
        "x >= 0 && x + 4 <= job.row_bytes",
    ),
    "count_bits": ("encode", "job.byte_count - place", "place"),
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
