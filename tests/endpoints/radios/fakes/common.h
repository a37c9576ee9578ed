// What the fake radios share: a clock, settings from the environment, and a log of events.
//
//   FAKE_LOG      a file that gets one line for each event: "SECONDS NAME VALUE..."
//   FAKE_TX       a file that gets the samples which a transmitter puts on the air
//   FAKE_RX       a file of the samples that a receiver hears; silence follows them
//   FAKE_UNPLUG   the seconds of streaming after which the cable is pulled
//   FAKE_STUCK    the name of an event whose call never returns
//   FAKE_ABSENT   if set, the device does not open
//   FAKE_AIR      a folder through which radios 0 and 1 hear each other, also from two processes
//   FAKE_EPOCH    the time of that air's first sample, on the monotonic clock
#pragma once

#include <fcntl.h>
#include <unistd.h>

#include <chrono>
#include <cmath>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <limits>
#include <sstream>
#include <thread>

constexpr double NEVER = std::numeric_limits<double>::infinity();

// The same clock as Python's time.monotonic().
inline double now() {
    const auto time = std::chrono::steady_clock::now().time_since_epoch();
    return std::chrono::duration<double>(time).count();
}

inline void sleep_until(double time) {
    std::this_thread::sleep_for(std::chrono::duration<double>(time - now()));
}

inline double setting(const char *name, double otherwise) {
    const char *text = std::getenv(name);
    return text ? std::atof(text) : otherwise;
}

// The file that a variable names, or null.
inline FILE *open_named(const char *name, const char *mode) {
    const char *path = std::getenv(name);
    return path ? std::fopen(path, mode) : nullptr;
}

// Fill a buffer from a file, and with zeros once that has ended.
inline void read_or_zero(FILE *file, void *buffer, size_t bytes) {
    const size_t got = file ? std::fread(buffer, 1, bytes, file) : 0;
    std::memset(static_cast<char *>(buffer) + got, 0, bytes - got);
}

// What one radio sends on one frequency: a file that is indexed by time, with holes for its pauses.
struct Air {
    int sender;
    double frequency, rate;
    int sample_bytes;

    void put(double time, const void *data, size_t bytes) const {
        with_file(O_WRONLY | O_CREAT, [&](int file) { return pwrite(file, data, bytes, place(time)); });
    }
    // It leaves `data` as it is where nothing has been sent yet.
    void get(double time, void *data, size_t bytes) const {
        with_file(O_RDONLY, [&](int file) { return pread(file, data, bytes, place(time)); });
    }
    void cut_off(double time) const {
        with_file(O_WRONLY, [&](int file) { return ftruncate(file, place(time)); });
    }

    off_t place(double time) const {
        return sample_bytes * std::llround((time - setting("FAKE_EPOCH", 0)) * rate);
    }
    template <typename Use> void with_file(int flags, Use use) const {
        const char *folder = std::getenv("FAKE_AIR");
        if (!folder) return;
        const auto name = std::to_string(std::llround(frequency)) + "-" + std::to_string(sender);
        const int file = open((std::string(folder) + "/" + name).c_str(), flags, 0600);
        if (file < 0) return;
        if (use(file) < 0) std::abort();
        close(file);
    }
};

template <typename... Values> void event(const char *name, const Values &...values) {
    std::ostringstream line;
    line.precision(12);
    line << now() << ' ' << name;
    ((line << ' ' << values), ...);
    if (FILE *log = open_named("FAKE_LOG", "a")) {
        std::fprintf(log, "%s\n", line.str().c_str());
        std::fclose(log);
    }
    const char *stuck = std::getenv("FAKE_STUCK");
    while (stuck && std::strcmp(stuck, name) == 0) sleep_until(now() + 1);
}
