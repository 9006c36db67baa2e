// From the caller's graph to the problem that is searched, and from its trees back.
#pragma once

#include <cmath>

#include "steiner/dual_ascent.hpp"
#include "steiner/heuristics/shortest_paths.hpp"
#include "steiner/reductions/directed.hpp"

namespace cvsap::steiner {

class Input {
public:
    // Every cost is a multiple of `step`, unless that is 0. The problem must have the tree `first`.
    Input(const Problem &given, const Tree &first, double step, bool drops_far_nodes = true)
        : is_exact_(step > 0 && first.cost / step < 0x1p52),
          unit_(is_exact_ ? step
                          : std::ldexp(1.0, std::max(std::ilogb(first.cost + 1e-300) - 50, -1000))),
          dearest_(first.cost),
          directed_(shrunk(given, first, drops_far_nodes)),
          base(searched()) {}

    // The least saving that counts. The LP's bounds come no nearer to a cost than its twelfth
    // digit. Costs with no common step are rounded down, and get half of what solver/progress.py
    // allows.
    double margin(double resolution, const Limit &limit) const {
        if (is_exact_ && own_cost(dearest_) < 1e12) return 1;
        const double least = dual_ascent(base, base.root(), Random(0), limit).bound;
        const double allowed = std::min(1e-9 * (directed_.fixed_cost + least), resolution / unit_);
        return std::floor(std::max({1.0, 1e-12 * least, allowed / 2}));
    }

    double own_cost(double given) const { return std::rint(given / unit_) - directed_.fixed_cost; }
    double given_cost(double cost) const { return (directed_.fixed_cost + cost) * unit_; }

    // The tree must point to the root.
    Ints given_arcs(Ints arcs) const {
        if (base.symmetric)
            for (int &arc : arcs) arc = directed_arc_[arc];
        return directed_.lift(arcs);
    }

private:
    Problem shrunk(Problem given, const Tree &first, bool drops_far_nodes) const {
        constexpr int kFewTerminals = 12, kNodesATerminal = 16;
        Graph &graph = given.graph;
        Flags kept(graph.arc_count());
        for (int arc = 0; arc < graph.arc_count(); ++arc) {
            double &weight = graph.weight[arc];
            kept[arc] = weight <= first.cost;
            weight = std::min(weight, 2 * first.cost + unit_) / unit_;
            weight = is_exact_ ? std::rint(weight) : std::floor(weight);
        }
        const int count = given.terminal_count();
        if (drops_far_nodes && count <= kFewTerminals &&
            graph.node_count > kNodesATerminal * count) {
            const Flags is_near = nodes_near_terminals(given, first);
            for (int arc = 0; arc < graph.arc_count(); ++arc)
                kept[arc] &= is_near[graph.tail[arc]] && is_near[graph.head[arc]];
        }
        return ArcEditor(given, kept).finish();
    }

    // Those that dual ascent allows in a tree as cheap as the first. A few terminals often need
    // only a corner of the graph. Whole nodes are dropped, so that links keep both directions.
    static Flags nodes_near_terminals(const Problem &problem, const Tree &first) {
        const Graph &graph = problem.graph;
        double cutoff = 0;
        for (int arc : first.arcs) cutoff += graph.weight[arc];
        const int never = 0;
        const Dual dual = dual_ascent(problem, problem.root(), Random(0), {&never, kInfinity});
        const Reals bounds = bounds_with_arc(problem, problem.root(), dual);
        Flags is_near = problem.is_terminal;
        for (int arc = 0; arc < graph.arc_count(); ++arc)
            if (bounds[arc] <= cutoff) is_near[graph.tail[arc]] = true;
        return is_near;
    }

    // The problem is symmetric if each arc has a reverse of the same cost, or enters the root.
    // Hosts behind one-way arcs have been contracted by now.
    Problem searched() {
        const Graph &graph = directed_.graph;
        Ints tails, heads, arc_from(graph.node_count, kNone);
        Reals costs;
        for (int node = 0; node < graph.node_count; ++node) {
            for (int arc : graph.in[node]) arc_from[graph.tail[arc]] = arc;
            for (int arc : graph.out[node]) {
                const int head = graph.head[arc], reverse = arc_from[head];
                if (head != directed_.root() &&
                    (reverse == kNone || graph.weight[reverse] != graph.weight[arc]))
                    return directed_.detached();
                if (head != directed_.root() && head > node) continue;
                tails.insert(tails.end(), {node, head});
                heads.insert(heads.end(), {head, node});
                costs.insert(costs.end(), 2, graph.weight[arc]);
                directed_arc_.insert(directed_arc_.end(), {arc, reverse});
            }
            for (int arc : graph.in[node]) arc_from[graph.tail[arc]] = kNone;
        }
        return {Graph(graph.node_count, tails, heads, costs), directed_.terminals, true};
    }

    bool is_exact_;
    double unit_, dearest_;
    Problem directed_;
    Ints directed_arc_;

public:
    const Problem base;
};

}  // namespace cvsap::steiner
