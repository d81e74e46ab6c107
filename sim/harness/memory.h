// An AXI4 memory for the frame buffer. It checks each burst, and answers after a fixed latency.
#pragma once

#include <array>
#include <cstring>
#include <deque>
#include <utility>
#include <vector>

#include "Vtop.h"
#include "ports.h"

class Memory {
public:
    static constexpr size_t WORD = sizeof(std::declval<Vtop>().m_axi_wdata);
    Traffic written, acknowledged, requested, read;

    uint8_t* at(uint64_t address, uint64_t length) {
        if (address + length > MOST_BYTES) throw Problem("a burst lies outside the memory");
        if (address + length > bytes_.size()) bytes_.resize(address + length, UNWRITTEN);
        return &bytes_[address];
    }

    // Before a clock edge: takes what is transferred on it.
    void sample(Vtop& top, uint64_t cycle) {
        if (aw_.transfers(top.m_axi_awvalid, top.m_axi_awready, {top.m_axi_awaddr, top.m_axi_awlen}))
            writes_.push_back(burst(top.m_axi_awaddr, top.m_axi_awlen, top.m_axi_awsize, cycle));
        if (ar_.transfers(top.m_axi_arvalid, top.m_axi_arready, {top.m_axi_araddr, top.m_axi_arlen})) {
            reads_.push_back(burst(top.m_axi_araddr, top.m_axi_arlen, top.m_axi_arsize, cycle));
            requested.note(cycle);
        }

        Beat beat{{}, top.m_axi_wlast};
        std::memcpy(beat.first.data(), &top.m_axi_wdata, WORD);
        if (w_.transfers(top.m_axi_wvalid, top.m_axi_wready, beat)) beats_.push_back(beat);
        if (!beats_.empty() && !writes_.empty()) store(cycle);

        if (responding_ && top.m_axi_bready) {
            responding_ = false;
            responses_.pop_front();
            acknowledged.note(cycle);
        }
        if (returning_ && top.m_axi_rready) {
            returning_ = false;
            reads_.front().address += WORD;
            if (!--reads_.front().words) reads_.pop_front();
            read.note(cycle);
        }
    }

    // After a clock edge: sets the design's inputs for the next.
    void drive(Vtop& top, uint64_t cycle, Pauses paused) {
        top.m_axi_awready = !paused[AW];
        top.m_axi_wready = !paused[W];
        top.m_axi_arready = !paused[AR];
        responding_ |= !paused[B] && !responses_.empty() && responses_.front() <= cycle;
        returning_ |= !paused[R] && !reads_.empty() && reads_.front().due <= cycle;
        top.m_axi_bvalid = responding_;
        top.m_axi_rvalid = returning_;
        if (returning_) {
            std::memcpy(&top.m_axi_rdata, at(reads_.front().address, WORD), WORD);
            top.m_axi_rlast = reads_.front().words == 1;
        }
    }

private:
    static constexpr uint64_t LATENCY = 40, PAGE = 4096, MOST_BYTES = 1ull << 30;
    static constexpr uint8_t UNWRITTEN = 0xa5;

    struct Burst {
        uint64_t address, words, due;
    };
    using Beat = std::pair<std::array<uint8_t, WORD>, bool>;
    using Request = std::pair<uint64_t, unsigned>;

    static Burst burst(uint64_t address, unsigned len, unsigned size, uint64_t cycle) {
        if (address % WORD || 1u << size != WORD) throw Problem("a burst is not of whole words");
        if (address % PAGE + (len + 1) * WORD > PAGE) throw Problem("a burst crosses a 4 KB boundary");
        return {address, len + 1, cycle + LATENCY};
    }

    void store(uint64_t cycle) {
        Burst& burst = writes_.front();
        auto [data, last] = beats_.front();
        beats_.pop_front();
        if (last != (burst.words == 1)) throw Problem("wlast is not on the last beat of its burst");
        std::memcpy(at(burst.address, WORD), data.data(), WORD);
        written.note(cycle);
        burst.address += WORD;
        if (!--burst.words) {
            writes_.pop_front();
            responses_.push_back(cycle + LATENCY);
        }
    }

    std::vector<uint8_t> bytes_;
    std::deque<Burst> writes_, reads_;
    std::deque<Beat> beats_;
    std::deque<uint64_t> responses_;  // the cycle at which each is due
    bool responding_ = false, returning_ = false;
    Handshake<Request> aw_{"m_axi_aw"}, ar_{"m_axi_ar"};
    Handshake<Beat> w_{"m_axi_w"};
};
