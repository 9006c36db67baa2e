// The rows of the directed cut LP, found as a fractional solution breaks them (Koch and Martin).
// They hold for every tree whose leaves are terminals.
#pragma once

#include "core/max_flow.hpp"
#include "steiner/branch_and_cut/simplex.hpp"

namespace cvsap::steiner {

constexpr double kViolation = 1e-5;

template <class Arcs>
Terms terms_of(const Arcs &arcs, double value, Terms terms = {}) {
    for (int arc : arcs) terms.push_back({arc, value});
    return terms;
}

inline Row cut_row(const Ints &arcs) { return {terms_of(arcs, 1), 1, arcs.size() + 1.0}; }

inline double sum_over(Span arcs, const Reals &values) {
    double sum = 0;
    for (int arc : arcs) sum += values[arc];
    return sum;
}

// A node has at most one parent, and one if it has a child other than that parent. A node that
// is no terminal has a child if it has a parent.
inline void add_node_rows(const Problem &problem, const Reals &values, Simplex &lp) {
    const Graph &graph = problem.graph;
    for (int node = 0; node < graph.node_count; ++node) {
        if (node == problem.root()) continue;
        const Span in = graph.in[node], out = graph.out[node];
        const double used = sum_over(out, values), most = in.size() + out.size();
        if (used > 1 + kViolation && !problem.is_terminal[node]) lp.add({terms_of(out, 1), -1, 1});
        if (used > sum_over(in, values) + kViolation && !problem.is_terminal[node])
            lp.add({terms_of(in, 1, terms_of(out, -1)), 0, most});
        for (int arc : in) {
            if (values[arc] == 0) continue;
            Terms terms{{arc, -1}};
            double slack = -values[arc];
            for (int onward : out)
                if (graph.head[onward] != graph.tail[arc])
                    terms.push_back({onward, 1}), slack += values[onward];
            if (slack < -kViolation) lp.add({terms, 0, most});
        }
    }
}

// With `creep` added to each capacity, a minimum cut has few arcs. A terminal that is served
// becomes a sink for the later ones, which keeps their flows short.
inline void add_cut_rows(const Problem &problem, const Reals &values, double creep, Simplex &lp,
                         Random &random, const Limit &limit) {
    constexpr int kMostNested = 8;
    const Graph &graph = problem.graph;
    Ints tails, heads, terminals(problem.terminals.begin() + 1, problem.terminals.end());
    Reals capacities;
    Ints copy_of(graph.arc_count(), kNone);
    for (int arc = 0; arc < graph.arc_count(); ++arc) {
        if (!lp.allows(arc)) continue;
        copy_of[arc] = tails.size();
        tails.push_back(graph.tail[arc]), heads.push_back(graph.head[arc]);
        capacities.push_back(values[arc] + creep);
    }
    int shortcut = tails.size();
    random.shuffle(terminals);
    for (int terminal : terminals)
        tails.push_back(terminal), heads.push_back(problem.root()), capacities.push_back(0);
    MaxFlow flow(Graph(graph.node_count, tails, heads, capacities), problem.root());
    Flags inside(graph.node_count, false);
    Ints cut;
    for (int terminal : terminals) {
        if (limit.reached()) return;
        flow.clear();
        double missing = 1 - kViolation;
        for (int nested = 0; nested < kMostNested; ++nested) {
            if ((missing -= flow.send(terminal, missing)) < 1e-9) break;
            cut.clear();
            for (int node : flow.source_side()) inside[node] = true;
            for (int node : flow.source_side())
                for (int arc : graph.out[node])
                    if (!inside[graph.head[arc]] && lp.allows(arc)) cut.push_back(arc);
            for (int node : flow.source_side()) inside[node] = false;
            if (sum_over(span_of(cut), values) > 1 - kViolation) break;
            lp.add(cut_row(cut));
            if (cut.empty()) return;
            for (int arc : cut) flow.widen(copy_of[arc], 1);
        }
        flow.widen(shortcut++, 2);
    }
}

}  // namespace cvsap::steiner
