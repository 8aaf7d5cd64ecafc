/* The plugin interface of itnt, version 1, edition 2.
 *
 * A plugin is a shared library that exports itnt_plugin_entry. It is trusted native code.
 *
 * Memory:  whatever is passed is borrowed for that call only. Results go to a sink, which copies them, so
 *          each side frees what it allocated. Tables and their strings must stay valid; a library is never
 *          unloaded.
 * Threads: any function may be called from several threads at once.
 * Errors:  a function returns ITNT_OK, or another status after telling sink->error why. Nothing may unwind
 *          across the boundary.
 * Growth:  a struct that has a `size` may gain fields at its end, in a new edition. The other structs never
 *          change. Set size to sizeof the struct, and zero every field that you do not use. A field that the
 *          other side's struct is too short to have counts as zero: ask ITNT_HAS before you read one that is
 *          marked with an edition. A host passes over an operator's fields of a later edition. It refuses a
 *          result that uses one, and a plugin that sets needs_edition above its own. A host of edition 1 refuses
 *          neither, so look at sink->edition before you give it a field of edition 2.
 */
#ifndef ITNT_H
#define ITNT_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define ITNT_ABI_VERSION 1
#define ITNT_EDITION 2

/* Whether the other side's struct is long enough to have a field: ITNT_HAS(itnt_options, options, host). */
#define ITNT_HAS(type, table, field) ((table)->size >= offsetof(type, field) + sizeof((table)->field))

struct itnt_host;
struct itnt_sink;

enum { ITNT_OK, ITNT_INVALID, ITNT_DOMAIN, ITNT_LIMIT, ITNT_DIVERGED, ITNT_UNSUPPORTED, ITNT_CANCELLED, ITNT_IO, ITNT_FAULT };

/* A tensor of shape (left, dim, right) in row-major order. len counts doubles: two a complex value. */
typedef struct {
    size_t left, dim, right;
    const double *data;
    size_t len;
} itnt_core;

/* The value at a point is 2^exponent times the product of the cores' slices. */
typedef struct {
    uint32_t is_complex;
    size_t sites;
    const itnt_core *cores;
    int64_t exponent;
} itnt_train;

typedef struct {
    const char *key, *value;
} itnt_param;

enum { ITNT_NO_SAMPLING = 1, ITNT_NO_ENUMERATION = 2 };

typedef struct {
    size_t size;
    size_t max_rank;     /* 0 if none was given */
    double tol;          /* relative l2 error; negative if none was given */
    uint64_t seed;
    uint64_t max_memory; /* bytes; 0 for the default */
    uint32_t threads;
    uint32_t flags;
    size_t param_count;
    const itnt_param *params;
    const void *context;
    /* Reports progress, unless stage is NULL. Returns non-zero if the work should stop. May be NULL. */
    int32_t (*progress)(const void *context, const char *stage, size_t done, size_t total);
    /* Edition 2 */
    const struct itnt_host *host; /* the arithmetic that the host lends; NULL in a plugin's own options */
} itnt_options;

typedef struct {
    size_t size;
    double error;       /* relative l2 error, measured or estimated */
    double error_bound; /* a proven limit on it; negative if there is none */
    size_t iterations;
    uint32_t converged;
} itnt_report;

typedef struct {
    uint64_t points;
    const char *name;    /* may be NULL */
    double origin, step; /* step is 0 if the axis has no coordinates */
} itnt_axis;

/* A dense array, or a train on a grid if train is not NULL. */
typedef struct {
    size_t size;
    size_t axis_count;
    const itnt_axis *axes;
    const char *dtype; /* as --dtype takes it: "f64", "i16be", ... */
    uint32_t fortran_order;
    const uint8_t *bytes;
    size_t len;
    const itnt_train *train;
    const size_t *site_axes; /* the axis of each site of the train */
    /* Edition 2. Each may be NULL or 0. */
    const char *name, *units;
    const char *const *axis_units;    /* one an axis; an entry may be NULL */
    const double *const *coordinates; /* one an axis: a coordinate for each point, or NULL */
    const uint8_t *mask;              /* one a value, in their order; not 0 if it is missing. So is NaN */
    uint32_t in_file;                 /* if not 0, the values lie in the file from file_offset on, not in bytes */
    uint64_t file_offset;
    /* If not NULL, gives the values in place of bytes: count of them, from the flat index first on. The host calls
     * it block by block, in order and on the same thread, before sink->field returns. */
    const void *context;
    int32_t (*read)(const void *context, uint64_t first, size_t count, double *out, const struct itnt_sink *sink);
} itnt_field;

enum { ITNT_TRUE, ITNT_FALSE, ITNT_SPIN };

typedef struct {
    size_t variable; /* counted from 0 */
    uint32_t kind;
} itnt_factor;

enum { ITNT_REAL, ITNT_INTEGER, ITNT_HARD };

/* A weight times a product of factors. The product of a hard term must be zero. */
typedef struct {
    uint32_t kind;
    double real;
    int64_t integer_high; /* an integer weight is integer_high * 2^64 + integer_low */
    uint64_t integer_low;
    size_t factor_count;
    const itnt_factor *factors;
} itnt_term;

typedef struct {
    size_t size;
    size_t variables;
    uint32_t maximize;
    size_t term_count;
    const itnt_term *terms;
} itnt_problem;

/* Where a call puts its result. The functions that return a status refuse malformed data. */
typedef struct itnt_sink {
    size_t size;
    const void *context;
    void (*error)(const void *context, const char *message);
    void (*warning)(const void *context, const char *message);
    int32_t (*train)(const void *context, const itnt_train *train, const itnt_report *report);
    int32_t (*field)(const void *context, const itnt_field *field);
    int32_t (*problem)(const void *context, const itnt_problem *problem);
    /* Edition 2 */
    uint32_t edition; /* of the side that made the sink */
} itnt_sink;

/* A real matrix in row-major order. */
typedef struct {
    size_t rows, cols;
    const double *data;
} itnt_matrix;

/* Where to cut a spectrum: at max_rank at the latest, dropping a squared norm within allowed. The host sets the rest. */
typedef struct {
    size_t max_rank;
    double allowed;
    size_t kept;
    double dropped;
} itnt_cut;

/* The host's primitives, with the multiplier that the user chose. Each gives a train to the sink. */
typedef struct itnt_host {
    size_t size;
    const void *context;
    /* weights holds a real and an imaginary part for each train. */
    int32_t (*add)(const void *context, size_t count, const double *weights, const itnt_train *trains,
                   const itnt_options *options, const itnt_sink *sink);
    int32_t (*hadamard)(const void *context, const itnt_train *a, const itnt_train *b,
                        const itnt_options *options, const itnt_sink *sink);
    int32_t (*integrate)(const void *context, const itnt_train *train, size_t count, const size_t *sites,
                         const itnt_sink *sink);
    int32_t (*truncate)(const void *context, const itnt_train *train, const itnt_options *options,
                        const itnt_sink *sink);
    /* Edition 2 */
    const itnt_field *grid; /* the axes and site_axes of a function's trains; NULL for other operators */
    /* An expression of the trains a, b, c, ..., with every function that the host knows. */
    int32_t (*formula)(const void *context, const char *expression, size_t count, const itnt_train *trains,
                       const itnt_options *options, const itnt_sink *sink);
    /* The next four write to the room that they are given, and tell the sink of an error only. */
    int32_t (*range)(const void *context, const itnt_train *train, double ends[2], const itnt_sink *sink);
    int32_t (*product)(const void *context, const itnt_matrix *a, const itnt_matrix *b, double *out,
                       const itnt_sink *sink);
    /* With k = min(rows, cols), q is rows x k and r is k x cols. */
    int32_t (*qr)(const void *context, const itnt_matrix *a, double *q, double *r, const itnt_sink *sink);
    /* The leading left singular vectors, as rows x cut->kept. basis needs room for rows x k. */
    int32_t (*dominant)(const void *context, const itnt_matrix *a, itnt_cut *cut, double *basis,
                        const itnt_sink *sink);
} itnt_host;

enum { ITNT_ANY, ITNT_NON_ZERO, ITNT_POSITIVE, ITNT_CLOSED };
enum { ITNT_GENERAL, ITNT_LINEAR, ITNT_POLYNOMIAL, ITNT_KINKED, ITNT_STEPPED, ITNT_SELECTION, ITNT_COMPLEX };

/* What may be assumed of a function. It arrives zeroed. */
typedef struct {
    size_t size;
    uint32_t domain;
    size_t domain_argument;
    double low, high; /* the ends of ITNT_CLOSED */
    uint32_t shape;
    double *weights; /* one an argument: its weight if linear; non-zero if the kink is where the first equals it */
} itnt_traits;

typedef struct {
    size_t arg_count;
    const double *args;
    double value;
} itnt_example;

enum { ITNT_NOT_SAMPLED = 1 };

/* An element-wise function. It needs values, iterate, or both. */
typedef struct {
    size_t size;
    const char *name, *summary;
    size_t min_args, max_args;
    uint32_t flags;
    const void *context;
    /* out[i] = f(args[0][i], args[1][i], ...) for i below count. It gives the cross route. */
    int32_t (*values)(const void *context, size_t arg_count, const double *const *args, size_t count,
                      double *out, const itnt_sink *sink);
    /* The function of whole trains, from the host's primitives. A parameter arrives as a constant train. */
    int32_t (*iterate)(const void *context, const itnt_host *host, size_t arg_count, const itnt_train *args,
                       const itnt_options *options, const itnt_sink *sink);
    /* constants has NaN for each argument that is not a number. May be NULL. */
    void (*describe)(const void *context, size_t arg_count, const double *constants, itnt_traits *traits);
    const char *real_part, *imaginary_part; /* expressions in a, ai, b, bi, ...; may be NULL */
    size_t example_count;                   /* known values, for `itnt plugin check` */
    const itnt_example *examples;
    /* Edition 2. Each may be NULL. */
    /* ends has a low and a high end for each argument. Writes limits that hold every finite value there and
     * returns 1, or returns 0 if it knows none. */
    uint32_t (*bounds)(const void *context, size_t arg_count, const double *ends, double out[2]);
    /* Writes up to room values of the first argument at which it jumps, and returns how many there are. */
    size_t (*jumps)(const void *context, size_t arg_count, const double *constants, size_t room, double *out);
} itnt_function;

enum { ITNT_TAKES_COMPLEX = 1 };

/* An element-wise product. Without ITNT_TAKES_COMPLEX, the host splits complex trains into real ones. */
typedef struct {
    size_t size;
    const char *name, *summary;
    uint32_t flags;
    const void *context;
    int32_t (*multiply)(const void *context, const itnt_train *a, const itnt_train *b,
                        const itnt_options *options, const itnt_sink *sink);
} itnt_multiplier;

/* A file, with gzip and xz undone. */
typedef struct {
    size_t size;
    const char *path;
    const uint8_t *bytes;
    size_t len;
    size_t param_count;
    const itnt_param *params;
    /* Edition 2 */
    uint64_t file_len;
    const void *context;
    int32_t (*read)(const void *context, uint64_t offset, size_t len, uint8_t *out);
} itnt_input;

/* A small file and what it must read as, for `itnt plugin check`. The values are in C order, and NaN is missing.
 * A problem has an axis of length 2 for each variable, and its objectives as values: NaN breaks a hard term. */
typedef struct {
    size_t size;
    const uint8_t *bytes;
    size_t len;
    size_t axis_count;
    const uint64_t *shape;
    size_t value_count;
    const double *values;
} itnt_sample;

/* With this flag an input's bytes may be only the start of the file, at least a megabyte. read gives the rest. */
enum { ITNT_READS_IN_BLOCKS = 1 };

enum { ITNT_FIELD, ITNT_PROBLEM };
enum { ITNT_NO, ITNT_POSSIBLE, ITNT_CERTAIN };

typedef struct {
    size_t size;
    const char *name, *summary;
    const char *extensions; /* lower case, separated by commas */
    uint32_t kind;
    const void *context;
    uint32_t (*detect)(const void *context, const itnt_input *input); /* may be NULL */
    int32_t (*encode)(const void *context, const itnt_input *input, const itnt_sink *sink);
    const uint8_t *example; /* a small valid file, for `itnt plugin check`; may be NULL */
    size_t example_len;
    /* Edition 2 */
    uint32_t flags;
    size_t sample_count;
    const itnt_sample *const *samples;
} itnt_encoder;

/* A search in progress, since edition 2. A point has a byte of 0 or 1 for each site. */
typedef struct {
    size_t size;
    const void *context;
    const itnt_problem *cost; /* to minimise, with a variable for each site and real weights */
    /* Gives the sink a train that is larger at better points. */
    int32_t (*weights)(const void *context, const itnt_sink *sink);
    int32_t (*set_weights)(const void *context, const itnt_train *weights, const itnt_sink *sink);
    /* The peak of the weights that fixing the sites in this order finds. */
    int32_t (*peak)(const void *context, const size_t *order, uint8_t *point, const itnt_sink *sink);
    int32_t (*offer)(const void *context, size_t count, const uint8_t *points, const itnt_sink *sink);
    uint32_t (*best)(const void *context, uint8_t *point); /* returns 0 if there is none yet */
    uint32_t (*is_done)(const void *context);
} itnt_search;

/* A stage of a search, since edition 2. It offers points, sharpens the weights, or both. */
typedef struct {
    size_t size;
    const char *name, *summary;
    const void *context;
    int32_t (*run)(const void *context, const itnt_search *search, const itnt_options *options,
                   const itnt_sink *sink);
} itnt_strategy;

typedef struct {
    uint32_t abi_version;
    size_t size;
    size_t function_count;
    const itnt_function *const *functions;
    size_t multiplier_count;
    const itnt_multiplier *const *multipliers;
    size_t encoder_count;
    const itnt_encoder *const *encoders;
    /* Edition 2 */
    size_t strategy_count;
    const itnt_strategy *const *strategies;
    uint32_t needs_edition; /* the least edition of a host in which it works; may be 0 */
} itnt_plugin;

const itnt_plugin *itnt_plugin_entry(void);

#ifdef __cplusplus
}
#endif
#endif
