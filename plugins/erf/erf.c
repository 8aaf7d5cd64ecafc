/* The error function as an itnt plugin in plain C.
 *
 *     cc -O2 -shared -fPIC -I crates/itnt-plugin/include plugins/erf/erf.c -lm -o liberf.so
 */
#include <math.h>

#include "itnt.h"

static int32_t values(const void *context, size_t arg_count, const double *const *args, size_t count,
                      double *out, const itnt_sink *sink) {
    (void)context, (void)arg_count, (void)sink;
    for (size_t i = 0; i < count; i++) {
        out[i] = erf(args[0][i]);
    }
    return ITNT_OK;
}

static const double one = 1.0;
static const itnt_example examples[] = {{.arg_count = 1, .args = &one, .value = 0.8427007929497149}};

static const itnt_function function = {
    .size = sizeof(itnt_function),
    .name = "erf",
    .summary = "the error function",
    .min_args = 1,
    .max_args = 1,
    .values = values,
    .example_count = 1,
    .examples = examples,
};

static const itnt_function *const functions[] = {&function};

static const itnt_plugin plugin = {
    .abi_version = ITNT_ABI_VERSION,
    .size = sizeof(itnt_plugin),
    .function_count = 1,
    .functions = functions,
};

const itnt_plugin *itnt_plugin_entry(void) { return &plugin; }
