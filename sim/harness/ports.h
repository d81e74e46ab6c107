// What the harness's video and memory sides share: stalls, counts, and the handshake rule.
#pragma once

#include <cstdint>
#include <stdexcept>
#include <string>

// Bit numbers in stalls.bin, as in CHANNELS of stalls.py.
enum Channel { SOURCE, SINK, AW, W, B, AR, R, LITE_AW, LITE_W, LITE_B, LITE_AR, LITE_R };

struct Pauses {
    uint16_t bits = 0;
    bool operator[](Channel channel) const { return bits >> channel & 1; }
};

// A hang or a broken bus rule. It ends the run, and goes into the report.
struct Problem : std::runtime_error {
    using std::runtime_error::runtime_error;
};

// The transfers on one channel.
struct Traffic {
    uint64_t count = 0, first = 0, last = 0;

    void note(uint64_t cycle) {
        if (!count++) first = cycle;
        last = cycle;
    }
};

// Once the design offers a payload, it must keep offering it until it is taken.
template <typename Payload>
class Handshake {
public:
    explicit Handshake(const char* name) : name_(name) {}

    bool transfers(bool valid, bool ready, const Payload& payload) {
        if (waiting_ && (!valid || payload != offered_))
            throw Problem(std::string(name_) + " changed while it waited for ready");
        waiting_ = valid && !ready;
        if (waiting_) offered_ = payload;
        return valid && ready;
    }

private:
    const char* name_;
    bool waiting_ = false;
    Payload offered_{};
};
