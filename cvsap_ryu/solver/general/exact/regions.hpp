// Nested groups of sites that can stand in for each other. To close one site gains little if its
// neighbour takes over, so the search also splits on the number of open sites in such a group.
#pragma once

#include <cmath>
#include <utility>

#include "general/distances.hpp"

namespace cvsap::flow {

// The first regions are the single sites, in order. Each later one is the union of two earlier.
class Regions {
public:
    // Average linkage by the sites' distances from the terminals, along chains of nearest
    // neighbours.
    explicit Regions(const Distances &distances) : first_site_(distances.network.terminal_count) {
        const int count = distances.network.hub_count() - 1;
        parent.assign(count, kNone);
        halves_.assign(count, {kNone, kNone});
        std::vector<float> unlike = unlikeness(distances, count);
        Ints region(count), size(count, 1), chain;
        std::iota(region.begin(), region.end(), 0);
        const auto between = [&](int one, int other) -> float & {
            return unlike[size_t(one) * count + other];
        };
        for (int left = count; left > 1;) {
            if (chain.empty()) chain.push_back(0);
            const int last = chain.back(), before = chain.size() > 1 ? chain.end()[-2] : kNone;
            int nearest = before;
            for (int other = 0; other < count; ++other)
                if (other != last && size[other] &&
                    (nearest == kNone || between(last, other) < between(last, nearest)))
                    nearest = other;
            if (nearest != before) {
                chain.push_back(nearest);
                continue;
            }
            const int kept = std::min(last, before), gone = std::max(last, before);
            const float share = float(size[gone]) / (size[kept] + size[gone]);
            for (int other = 0; other < count; ++other)
                between(other, kept) = between(kept, other) +=
                    share * (between(gone, other) - between(kept, other));
            parent[region[kept]] = parent[region[gone]] = parent.size();
            halves_.push_back({region[kept], region[gone]});
            region[kept] = parent.size();
            parent.push_back(kNone);
            size[kept] += std::exchange(size[gone], 0);
            chain.resize(chain.size() - 2);
            --left;
        }
    }

    int count() const { return parent.size(); }

    Ints sites(int region) const {
        Ints found;
        for (Ints pending{region}; !pending.empty();) {
            const auto [one, other] = halves_[pending.back()];
            if (one == kNone) found.push_back(first_site_ + pending.back());
            pending.pop_back();
            if (one != kNone) pending.insert(pending.end(), {one, other});
        }
        return found;
    }

    Ints parent;

private:
    static std::vector<float> unlikeness(const Distances &distances, int count) {
        constexpr double kMostWork = 1e8;
        const int terminals = distances.network.terminal_count;
        const int stride = 1 + double(count) * count * terminals / kMostWork;
        std::vector<float> unlike(size_t(count) * count, 0), from(count);
        for (int terminal = 0; terminal < terminals; terminal += stride) {
            for (int site = 0; site < count; ++site)
                from[site] = std::min(distances(terminal, terminals + site), 1e20);
            for (int one = 0; one < count; ++one)
                for (int other = 0; other < one; ++other)
                    unlike[size_t(one) * count + other] += std::abs(from[one] - from[other]);
        }
        for (int one = 0; one < count; ++one)
            for (int other = 0; other < one; ++other)
                unlike[size_t(other) * count + one] = unlike[size_t(one) * count + other];
        return unlike;
    }

    int first_site_;
    std::vector<std::pair<int, int>> halves_;
};

}  // namespace cvsap::flow
