/* The unsharp mask of reference.py, in plain C that compilers vectorise. Every float operation
 * comes in the reference's order, and setup.py forbids fusing them, so the pixels are the same. */
#include "../buffers.h"

enum { RADIUS = 4, TAPS = 2 * RADIUS + 1, STRIP = 192, MAX_SAMPLES = 4 * (STRIP + 2 * RADIUS) };

typedef struct {
    const Py_buffer *source, *result;
    ptrdiff_t top; /* the source row of the result's first */
    float amount;
    const float *weights;      /* by distance, from 0 to RADIUS */
    const uint16_t *to_linear; /* both are null unless blending in linear light */
    const uint8_t *from_linear;
} Job;

/* Returns one over the sum of the weights that fall within a line of this length. */
INLINE float factor_at(const float *weights, ptrdiff_t place, ptrdiff_t length) {
    float total = 1;
    for (int distance = 1; distance <= RADIUS; distance++) {
        if (place >= distance) total += weights[distance];
        if (place + distance < length) total += weights[distance];
    }
    return 1 / total;
}

/* Reads a strip's columns and their margins. Whatever lies outside the picture becomes zero. */
INLINE void read_row(const Job *job, ptrdiff_t y, ptrdiff_t left, int channels,
                     float *restrict samples) {
    ptrdiff_t first = MAX(left - RADIUS, 0),
              end = MIN(left + STRIP + RADIUS, job->source->shape[1]);
    bool is_outside = y < 0 || y >= job->source->shape[0];
    if (is_outside || end - first < STRIP + 2 * RADIUS)
        memset(samples, 0, sizeof(float[MAX_SAMPLES]));
    if (is_outside) return;
    const uint8_t *restrict bytes = row_of(job->source, y) + first * channels;
    ptrdiff_t count = (end - first) * channels;
    samples += (first - left + RADIUS) * channels;
    if (job->to_linear)
        for (ptrdiff_t i = 0; i < count; i++) samples[i] = job->to_linear[bytes[i]];
    else
        for (ptrdiff_t i = 0; i < count; i++) samples[i] = bytes[i];
    for (ptrdiff_t i = 0; channels % 2 == 0 && i < count; i += channels) {
        float alpha = samples[i + channels - 1] = bytes[i + channels - 1];
        for (int c = 0; c < channels - 1; c++) samples[i + c] *= alpha;
    }
}

/* Adding 1.5 x 2^23 leaves no fraction bits, so the sum rounds to even as NumPy's rint does. */
INLINE int32_t rounded(float sample, int32_t white) {
    int32_t level = (int32_t)((sample + 12582912.f) - 12582912.f);
    return MIN(MAX(level, 0), white);
}

INLINE void write_row(const Job *job, float *restrict samples, ptrdiff_t count, int channels,
                      uint8_t *restrict bytes) {
    bool has_alpha = channels % 2 == 0;
    for (ptrdiff_t i = 0; has_alpha && i < count; i += channels) {
        float alpha = samples[i + channels - 1];
        for (int c = 0; c < channels - 1; c++)
            samples[i + c] = alpha > 0.5f ? samples[i + c] / alpha : 0;
    }
    if (!job->from_linear) {
        for (ptrdiff_t i = 0; i < count; i++) bytes[i] = (uint8_t)rounded(samples[i], 255);
        return;
    }
    for (ptrdiff_t i = 0; i < count; i++) bytes[i] = job->from_linear[rounded(samples[i], 65535)];
    for (ptrdiff_t i = channels - 1; has_alpha && i < count; i += channels)
        bytes[i] = (uint8_t)rounded(samples[i], 255);
}

/* Works down one strip of columns, whose last TAPS rows stay in a ring. */
INLINE void sharpen_strip(const Job *job, ptrdiff_t left, int channels) {
    float ring[TAPS][MAX_SAMPLES], down[MAX_SAMPLES], sharp[MAX_SAMPLES], factors[MAX_SAMPLES];
    float weights[RADIUS + 1], amount = job->amount;
    memcpy(weights, job->weights, sizeof weights);
    ptrdiff_t height = job->source->shape[0], width = job->source->shape[1];
    ptrdiff_t count = MIN(STRIP, width - left) * channels, margin = RADIUS * channels;
    for (ptrdiff_t i = 0; i < count; i++)
        factors[i] = factor_at(weights, left + i / channels, width);
#define RING(row) ring[((row) + TAPS) % TAPS]
    for (ptrdiff_t y = job->top - RADIUS; y < job->top + RADIUS; y++)
        read_row(job, y, left, channels, RING(y));
    for (ptrdiff_t y = job->top; y < job->top + job->result->shape[0]; y++) {
        read_row(job, y + RADIUS, left, channels, RING(y + RADIUS));
        const float *rows[TAPS], factor = factor_at(weights, y, height);
        for (int tap = 0; tap < TAPS; tap++) rows[tap] = RING(y + tap - RADIUS);
        for (ptrdiff_t i = 0; i < count + 2 * margin; i++) {
            float total = rows[RADIUS][i];
            UNROLL for (int d = 1; d <= RADIUS; d++)
                total = total + weights[d] * rows[RADIUS - d][i] + weights[d] * rows[RADIUS + d][i];
            down[i] = total * factor;
        }
        for (ptrdiff_t i = 0; i < count; i++) {
            const float *middle = down + margin + i, own = rows[RADIUS][margin + i];
            float total = *middle;
            UNROLL for (int d = 1; d <= RADIUS; d++)
                total =
                    total + weights[d] * middle[-d * channels] + weights[d] * middle[d * channels];
            sharp[i] = own + amount * (own - total * factors[i]);
        }
        write_row(job, sharp, count, channels, row_of(job->result, y - job->top) + left * channels);
    }
}

INLINE void sharpen(const Job *job) {
    for (ptrdiff_t left = 0; left < job->source->shape[1]; left += STRIP)
        switch (job->source->shape[2]) {
        case 1: sharpen_strip(job, left, 1); break;
        case 2: sharpen_strip(job, left, 2); break;
        case 3: sharpen_strip(job, left, 3); break;
        default: sharpen_strip(job, left, 4);
        }
}

static void sharpen_portable(const Job *job) { sharpen(job); }

#ifdef HAVE_AVX2
AVX2 static void sharpen_avx2(const Job *job) { sharpen(job); }
#else
#define sharpen_avx2 sharpen_portable
#endif

static const void *table(Buffers *buffers, PyObject *array, const char *format, ptrdiff_t count) {
    Py_buffer *view = borrow(buffers, array, READ, format, 1);
    return view && (view->shape[0] == count || refuse("a table has the wrong length")) ? view->buf
                                                                                       : NULL;
}

static PyObject *py_sharpen(PyObject *Py_UNUSED(module), PyObject *args) {
    Buffers buffers = {.held = 0};
    PyObject *source, *result, *weights, *to_linear, *from_linear;
    Job job = {0};
    Isa isa;
    bool sound =
        PyArg_ParseTuple(args, "OOnfOOOO&", &source, &result, &job.top, &job.amount, &weights,
                         &to_linear, &from_linear, read_isa, &isa) &&
        (job.source = borrow_rows(&buffers, source, 0)) &&
        (job.result = borrow_rows(&buffers, result, PyBUF_WRITABLE)) &&
        (job.weights = table(&buffers, weights, "f", RADIUS + 1)) &&
        (to_linear == Py_None || ((job.to_linear = table(&buffers, to_linear, "H", 256)) &&
                                  (job.from_linear = table(&buffers, from_linear, "B", 65536)))) &&
        ((job.top >= 0 && job.top <= job.source->shape[0] - job.result->shape[0] &&
          !memcmp(job.source->shape + 1, job.result->shape + 1, 2 * sizeof(Py_ssize_t))) ||
         refuse("an array has the wrong shape"));
    Py_BEGIN_ALLOW_THREADS
    if (sound) (isa == ISA_AVX2 ? sharpen_avx2 : sharpen_portable)(&job);
    Py_END_ALLOW_THREADS
    give_back(&buffers);
    return sound ? Py_NewRef(Py_None) : NULL;
}

static PyMethodDef methods[] = {
    {"sharpen", py_sharpen, METH_VARARGS, "See kernels.sharpen."},
    {NULL, NULL, 0, NULL},
};

static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "_sharpen", .m_methods = methods};

PyMODINIT_FUNC PyInit__sharpen(void) { return PyModuleDef_Init(&definition); }
