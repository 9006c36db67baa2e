// Upper bounds on the bottleneck Steiner distance (Duin and Volgenant) in a symmetric problem.
//
// Terminals cut a walk into stretches. The distance of two nodes is the longest stretch of the
// best walk between them: a tree that holds both and falls apart between them can be mended for
// that much.
#pragma once

#include <array>

#include "steiner/problem.hpp"

namespace cvsap::steiner {

class Bottlenecks {
public:
    static constexpr int kNearest = 3;
    struct Near {
        int terminal = kNone;  // Its place in the problem's list.
        double distance = kInfinity;
    };

    explicit Bottlenecks(const Problem &problem) : near(problem.graph.node_count) {
        find_nearest(problem);
        span_terminals(problem);
    }

    double between(int one, int other) const {
        double best = kInfinity;
        for (const Near &first : near[one])
            for (const Near &second : near[other]) {
                const double ends = std::max(first.distance, second.distance);
                if (ends >= best) break;
                best =
                    std::min(best, std::max(ends, of_terminals(first.terminal, second.terminal)));
            }
        return best;
    }

    std::vector<std::array<Near, kNearest>> near;  // The nearest first.

private:
    // Each node keeps its best offers from different terminals, and passes each on once.
    void find_nearest(const Problem &problem) {
        const Graph &graph = problem.graph;
        Ints settled(graph.node_count, 0);
        MinQueue queue;
        for (int index = 0; index < problem.terminal_count(); ++index) {
            near[problem.terminals[index]][0] = {index, 0};
            queue.push({0, problem.terminals[index]});
        }
        while (!queue.empty()) {
            const auto [length, node] = queue.top();
            queue.pop();
            if (settled[node] == kNearest || near[node][settled[node]].distance != length) continue;
            const int terminal = near[node][settled[node]++].terminal;
            for (int arc : graph.out[node]) {
                const int next = graph.head[arc];
                const double distance = length + graph.weight[arc];
                auto &offers = near[next];
                if (problem.is_terminal[next] || distance >= offers.back().distance) continue;
                int slot = 0;
                while (slot < kNearest - 1 && offers[slot].terminal != terminal) ++slot;
                if (distance >= offers[slot].distance) continue;
                for (; slot > 0 && offers[slot - 1].distance > distance; --slot)
                    offers[slot] = offers[slot - 1];
                offers[slot] = {terminal, distance};
                queue.push({distance, next});
            }
        }
    }

    // Kruskal's algorithm on the borders of the terminals' regions (Mehlhorn) lines the terminals
    // up so that the distance of two is the widest gap between their places.
    void span_terminals(const Problem &problem) {
        const Graph &graph = problem.graph;
        const int count = problem.terminal_count();
        std::vector<std::pair<double, int>> borders;
        for (int arc = 0; arc < graph.arc_count(); arc += 2) {
            const Near one = near[graph.tail[arc]][0], other = near[graph.head[arc]][0];
            if (one.terminal != other.terminal)
                borders.emplace_back(one.distance + graph.weight[arc] + other.distance, arc);
        }
        std::sort(borders.begin(), borders.end());
        DisjointSets lines(count);
        Ints next(count, kNone), last(count);
        std::iota(last.begin(), last.end(), 0);
        Reals gap_after(count, kInfinity), gaps;
        for (const auto &[length, arc] : borders) {
            const int front = lines.find(near[graph.tail[arc]][0].terminal);
            const int back = lines.find(near[graph.head[arc]][0].terminal);
            if (front == back) continue;
            next[last[front]] = back;
            gap_after[last[front]] = length;
            last[front] = last[back];
            lines.unite(back, front);
        }
        place_.resize(count);
        for (int first = 0; first < count; ++first)
            for (int at = lines.find(first) == first ? first : kNone; at != kNone; at = next[at]) {
                place_[at] = gaps.size();
                gaps.push_back(gap_after[at]);
            }
        widest_.push_back(gaps);
        for (int span = 1; 2 * span <= count; span *= 2) {
            for (int at = 0; at + span < count; ++at)
                gaps[at] = std::max(gaps[at], gaps[at + span]);
            widest_.push_back(gaps);
        }
    }

    double of_terminals(int one, int other) const {
        if (one == other) return 0;
        const auto [from, to] = std::minmax(place_[one], place_[other]);
        const int level = 31 - __builtin_clz(to - from);
        return std::max(widest_[level][from], widest_[level][to - (1 << level)]);
    }

    Ints place_;
    std::vector<Reals> widest_;  // Of the 2^level gaps from each place on.
};

}  // namespace cvsap::steiner
