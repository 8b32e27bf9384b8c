// Everything else in the library is hidden.

#pragma once

#define JRES_EXPORT extern "C" __attribute__((visibility("default")))
