// A SoapySDR module with the driver "fake": two channels each way, and a tuner like a B210's.
// The drivers "sdrplay" and "plutosdr" are the same device with those modules' oddities.
// gr-soapy opens it directly, and gr-uhd through UHD's Soapy module. Its sample files are cf32.
//
//   FAKE_RX1        as FAKE_RX, for the second channel. FAKE_TX gets the sum of both channels
//   FAKE_OVERFLOW   the sample at which the receiver drops one packet
//   FAKE_UNDERFLOW  the number of the burst for which an underflow is reported
//   FAKE_WARM_UP    the seconds at the start of each burst that do not reach the air
//   FAKE_STATION    its number on FAKE_AIR, 0 or 1. It hears itself there too, and more strongly
//   FAKE_UNLOCKED   if set, there is no signal on the reference input
#include <SoapySDR/Device.hpp>
#include <SoapySDR/Formats.hpp>
#include <SoapySDR/Logger.hpp>
#include <SoapySDR/Registry.hpp>
#include <cmath>
#include <complex>
#include <deque>
#include <mutex>
#include <random>

#include "common.h"

namespace {
using SoapySDR::Kwargs;
using SoapySDR::Range;
using SoapySDR::RangeList;
using std::string;
using Names = std::vector<string>;
using Sample = std::complex<float>;

constexpr double MASTER_CLOCK = 32e6;
constexpr size_t PACKET_SAMPLES = 2040;
constexpr double FIFO_SECONDS = 0.2;  // of samples between the air and the computer

struct Channel {
    double rf = 100e6, dsp = 0, gain = 0, bandwidth = 56e6;
    string antenna = "TX/RX";
};

struct Stream {
    int direction;
    std::vector<size_t> channels;
    FILE *files[2] = {};
    bool active = false;
    double start = 0, due = 0;  // the times of the first sample, and of the next
    long samples = 0, bursts = 0, burst_samples = 0;
};

Stream &stream_of(SoapySDR::Stream *handle) { return *reinterpret_cast<Stream *>(handle); }

int time_out(long microseconds) {
    sleep_until(now() + microseconds / 1e6);
    return SOAPY_SDR_TIMEOUT;
}

class Fake : public SoapySDR::Device {
  protected:
    Channel channels[2][2];  // by direction and number
    double rates[2] = {1e6, 1e6};
    double tick_rate = MASTER_CLOCK, first_tick = 0;  // Like a B210, it counts time in ticks.
    string clock_source = "internal", time_source = "internal";
    std::mutex reports_mutex;
    std::deque<std::pair<double, int>> reports;  // when each is due, and its code

    void report(double time, int code) {
        const std::lock_guard<std::mutex> lock(reports_mutex);
        reports.emplace_back(time, code);
    }

    Air air_of(int sender, int direction) const {
        return {sender, channels[direction][0].rf, rates[direction], sizeof(Sample)};
    }

    void hear(Sample *samples, size_t count, double start) const {
        static std::minstd_rand random(1);
        std::uniform_real_distribution<float> noise(-0.01, 0.01);
        const int own = setting("FAKE_STATION", 0);
        std::vector<Sample> near(count), far(count);
        air_of(own, SOAPY_SDR_RX).get(start, near.data(), count * sizeof(Sample));
        air_of(1 - own, SOAPY_SDR_RX).get(start, far.data(), count * sizeof(Sample));
        for (size_t n = 0; n < count; n++) {
            samples[n] = 0.7f * near[n] + 0.2f * far[n] + Sample(noise(random), noise(random));
        }
    }

  public:
    Fake() { event("open"); }
    ~Fake() override { event("close"); }
    string getDriverKey() const override { return "fake"; }
    string getHardwareKey() const override { return "fake"; }
    size_t getNumChannels(int) const override { return 2; }
    bool getFullDuplex(int, size_t) const override { return true; }
    void setFrontendMapping(int, const string &mapping) override { event("subdevice", mapping); }

    Names listAntennas(int direction, size_t) const override {
        return direction == SOAPY_SDR_RX ? Names{"TX/RX", "RX2"} : Names{"TX/RX"};
    }
    string getAntenna(int d, size_t c) const override { return channels[d][c].antenna; }
    void setAntenna(int d, size_t c, const string &name) override {
        event("antenna", channels[d][c].antenna = name, c);
    }

    Names listGains(int, size_t) const override { return {"PGA"}; }
    Range getGainRange(int direction, size_t, const string &) const override {
        return direction == SOAPY_SDR_RX ? Range(0, 76, 1) : Range(0, 89.75, 0.25);
    }
    double getGain(int d, size_t c, const string &) const override { return channels[d][c].gain; }
    void setGain(int d, size_t c, const string &, double gain) override {
        event("gain", channels[d][c].gain = gain, c);
    }

    // The digital stage wraps round, as a phase accumulator does.
    Names listFrequencies(int, size_t) const override { return {"RF", "BB"}; }
    RangeList getFrequencyRange(int, size_t, const string &stage) const override {
        return {stage == "RF" ? Range(50e6, 6e9) : Range(-MASTER_CLOCK / 2, MASTER_CLOCK / 2)};
    }
    double getFrequency(int d, size_t c, const string &stage) const override {
        return stage == "RF" ? channels[d][c].rf : channels[d][c].dsp;
    }
    void setFrequency(int d, size_t c, const string &stage, double hertz, const Kwargs &) override {
        if (stage == "RF") event("frequency", channels[d][c].rf = hertz, c);
        else channels[d][c].dsp = std::remainder(hertz, MASTER_CLOCK);
    }

    double getMasterClockRate() const override { return MASTER_CLOCK; }
    RangeList getSampleRateRange(int, size_t) const override {
        return {Range(MASTER_CLOCK / 512, MASTER_CLOCK)};
    }
    double getSampleRate(int direction, size_t) const override { return rates[direction]; }
    void setSampleRate(int direction, size_t, double rate) override {
        event("rate", rates[direction] = MASTER_CLOCK / std::round(MASTER_CLOCK / rate));
    }

    RangeList getBandwidthRange(int, size_t) const override { return {Range(200e3, 56e6)}; }
    double getBandwidth(int d, size_t c) const override { return channels[d][c].bandwidth; }
    void setBandwidth(int d, size_t c, double hertz) override {
        event("bandwidth", channels[d][c].bandwidth = hertz, c);
    }

    Names listClockSources() const override { return {"internal", "external"}; }
    string getClockSource() const override { return clock_source; }
    void setClockSource(const string &name) override { event("clock_source", clock_source = name); }
    Names listTimeSources() const override { return {"internal", "external"}; }
    string getTimeSource() const override { return time_source; }
    void setTimeSource(const string &name) override { event("time_source", time_source = name); }
    void setHardwareTime(long long nanoseconds, const string &when) override {
        event("time", nanoseconds / 1e9, when);
        first_tick = nanoseconds / 1e9 * tick_rate;
    }
    Names listSensors() const override { return {"ref_locked"}; }
    SoapySDR::ArgInfo getSensorInfo(const string &key) const override {
        SoapySDR::ArgInfo info;
        info.key = info.name = key;
        info.type = SoapySDR::ArgInfo::BOOL;
        return info;
    }
    string readSensor(const string &) const override {
        return std::getenv("FAKE_UNLOCKED") ? "false" : "true";
    }

    Names getStreamFormats(int, size_t) const override { return {SOAPY_SDR_CF32}; }
    size_t getStreamMTU(SoapySDR::Stream *) const override { return PACKET_SAMPLES; }

    SoapySDR::Stream *setupStream(
        int direction, const string &, const std::vector<size_t> &numbers, const Kwargs &
    ) override {
        auto *stream = new Stream{direction, numbers};
        tick_rate = MASTER_CLOCK / numbers.size();
        if (direction == SOAPY_SDR_TX) stream->files[0] = open_named("FAKE_TX", "wb");
        else for (size_t number : numbers) {
            stream->files[number] = open_named(number ? "FAKE_RX1" : "FAKE_RX", "rb");
        }
        return reinterpret_cast<SoapySDR::Stream *>(stream);
    }

    void closeStream(SoapySDR::Stream *handle) override {
        Stream &stream = stream_of(handle);
        const long waiting = std::max(stream.due - now(), 0.0) * rates[SOAPY_SDR_TX];
        // That many samples were on the air in time. The file also has those that were cut off.
        if (stream.direction == SOAPY_SDR_TX) event("stop_tx", stream.samples - waiting);
        else event("stop_rx");
        for (FILE *file : stream.files) if (file) std::fclose(file);
        delete &stream;
    }

    int activateStream(SoapySDR::Stream *handle, int, long long, size_t) override {
        Stream &stream = stream_of(handle);
        if (stream.start == 0) {
            event(stream.direction == SOAPY_SDR_TX ? "start_tx" : "start_rx");
            stream.start = stream.due = now();
        }
        stream.active = true;
        return 0;
    }

    // UHD's Soapy module calls this after every burst.
    int deactivateStream(SoapySDR::Stream *handle, int, long long) override {
        stream_of(handle).active = false;
        return 0;
    }

    int readStream(
        SoapySDR::Stream *handle, void *const *buffers, size_t count, int &flags,
        long long &nanoseconds, long timeout
    ) override {
        Stream &stream = stream_of(handle);
        // By the samples' time, so that a late reader still gets those from before the cable went.
        if (!stream.active || stream.due > stream.start + setting("FAKE_UNPLUG", NEVER)) {
            return time_out(timeout);
        }
        const bool on_air = std::getenv("FAKE_AIR");
        // A file waits for a late reader, but the air does not.
        if (on_air && now() > stream.due + FIFO_SECONDS) {
            const long missed = (now() - stream.due) * rates[SOAPY_SDR_RX];
            stream.samples += missed;
            stream.due += missed / rates[SOAPY_SDR_RX];
            return SOAPY_SDR_OVERFLOW;
        }
        count = std::min(count, PACKET_SAMPLES);
        flags = SOAPY_SDR_HAS_TIME;
        nanoseconds = std::llround(first_tick / tick_rate) * 1'000'000'000;
        nanoseconds += std::llround(stream.samples * 1e9 / rates[SOAPY_SDR_RX]);
        const double start = stream.due;
        sleep_until(stream.due += count / rates[SOAPY_SDR_RX]);
        for (size_t i = 0; i < stream.channels.size(); i++) {
            read_or_zero(stream.files[stream.channels[i]], buffers[i], count * sizeof(Sample));
        }
        if (on_air) hear(static_cast<Sample *>(buffers[0]), count, start);
        const double until_overflow = setting("FAKE_OVERFLOW", NEVER) - stream.samples;
        stream.samples += count;
        return 0 <= until_overflow && until_overflow < count ? SOAPY_SDR_OVERFLOW : int(count);
    }

    // The file gets the bursts without the pauses between them.
    int writeStream(
        SoapySDR::Stream *handle, const void *const *buffers, size_t offered, int &flags,
        long long, long timeout
    ) override {
        Stream &stream = stream_of(handle);
        const double rate = rates[SOAPY_SDR_TX];
        if (now() > stream.start + setting("FAKE_UNPLUG", NEVER)) return time_out(timeout);
        sleep_until(stream.due - FIFO_SECONDS);
        std::vector<Sample> air(std::min(offered, PACKET_SAMPLES));
        const double warm_up = setting("FAKE_WARM_UP", 0) * rate - stream.burst_samples;
        for (size_t i = 0; i < stream.channels.size() && buffers[i]; i++) {
            for (size_t n = std::max(warm_up, 0.0); n < air.size(); n++) {
                air[n] += static_cast<const Sample *>(buffers[i])[n];
            }
        }
        if (FILE *file = stream.files[0]) {
            std::fwrite(air.data(), sizeof(Sample), air.size(), file);
            std::fflush(file);
        }
        stream.due = std::max(stream.due, now());
        const Air shared = air_of(setting("FAKE_STATION", 0), SOAPY_SDR_TX);
        shared.put(stream.due, air.data(), air.size() * sizeof(Sample));
        stream.due += air.size() / rate;
        stream.samples += air.size();
        stream.burst_samples += air.size();
        if (air.size() == offered && (flags & SOAPY_SDR_END_BURST)) end_burst(stream);
        return air.size();
    }

    void end_burst(Stream &stream) {
        event("burst", stream.burst_samples);
        if (stream.bursts == setting("FAKE_UNDERFLOW", -1)) report(0, SOAPY_SDR_UNDERFLOW);
        report(stream.due, 0);
        stream.bursts++;
        stream.burst_samples = 0;
    }

    int readStreamStatus(SoapySDR::Stream *, size_t &, int &flags, long long &, long) override {
        {
            const std::lock_guard<std::mutex> lock(reports_mutex);
            if (!reports.empty() && reports.front().first <= now()) {
                const int code = reports.front().second;
                reports.pop_front();
                flags = code == 0 ? SOAPY_SDR_END_BURST : 0;
                return code;
            }
        }
        return time_out(10000);
    }
};

// Its gains are reductions, and its filters have a few widths.
class SdrPlay : public Fake {
    Names listGains(int, size_t) const override { return {"IFGR", "RFGR"}; }
    Range getGainRange(int, size_t, const string &stage) const override {
        return stage == "IFGR" ? Range(20, 59) : Range(0, 9);
    }
    void setGain(int, size_t, const string &stage, double reduction) override {
        event(stage.c_str(), reduction);
    }
    RangeList getBandwidthRange(int, size_t) const override {
        RangeList widths;
        for (double width : {200e3, 300e3, 600e3, 1536e3, 5e6, 6e6, 7e6, 8e6}) {
            widths.emplace_back(width, width);
        }
        return widths;
    }
};

SoapySDR::KwargsList find(const Kwargs &) { return {{{"serial", "1"}}}; }

SoapySDR::Device *make_sdrplay(const Kwargs &) { return new SdrPlay; }

SoapySDR::Device *make_pluto(const Kwargs &arguments) {
    event("uri", arguments.count("uri") ? arguments.at("uri") : "none");
    return new Fake;
}

SoapySDR::Device *make(const Kwargs &) {
    if (!std::getenv("FAKE_ABSENT")) return new Fake;
    SoapySDR::log(SOAPY_SDR_WARNING, "The firmware image is missing. Run the image downloader.");
    throw std::runtime_error("No devices found");
}

const SoapySDR::Registry registry("fake", find, make, SOAPY_SDR_ABI_VERSION);
const SoapySDR::Registry sdrplay("sdrplay", find, make_sdrplay, SOAPY_SDR_ABI_VERSION);
const SoapySDR::Registry pluto("plutosdr", find, make_pluto, SOAPY_SDR_ABI_VERSION);
}  // namespace
