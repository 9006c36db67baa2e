// The kernels for instances that are plain Steiner arborescence problems.
#include "dual_ascent.hpp"
#include "steiner_trees.hpp"

using namespace cvsap;

namespace {

SteinerProblem steiner_problem(const NetworkView &view) {
    return {Graph(view.graph), Ints(view.member_node, view.member_node + view.terminal_count)};
}

// Ascend and prune: the paid-up arcs hold a tree, and usually a very good one.
SteinerTree tree_from_dual(const SteinerProblem &problem, const Dual &dual, Random &random) {
    Reals weight = problem.graph.weight;
    for (size_t arc = 0; arc < weight.size(); ++arc)
        weight[arc] = dual.reduced[arc] > 0 ? kInfinity : weight[arc] * (1 + 0.01 * random.unit());
    return grow_tree(problem.graph, problem.terminals, weight);
}

}  // namespace

extern "C" {

// Replies with the arcs of a tree that is short by `guide`; none if a terminal is cut off.
const double *cvsap_steiner_grow(const NetworkView *network, const double *guide, int rounds,
                                 uint64_t seed, const LimitView *limit) {
    return answer([&](Reply &reply) {
        const SteinerProblem problem = steiner_problem(*network);
        Random random(seed);
        const Reals weight(guide, guide + problem.graph.arc_count());
        const SteinerTree tree = grow_tree(problem.graph, problem.terminals, weight);
        reply.add(regrow_tree(problem, tree, rounds, random, Limit(*limit)).arcs);
    });
}

// Alternates local tests, dual ascent and heuristics, and drops each arc that only trees above
// the cutoff use. A better tree lowers the cutoff to its cost less `margin`.
// Replies with the best tree's arcs (if it beats `cutoff`), a bound on all trees within the
// cutoff, and the problem that is left.
const double *cvsap_steiner_reduce(const NetworkView *network, double cutoff, double margin,
                                   int patience, uint64_t seed, const LimitView *view) {
    return answer([&](Reply &reply) {
        constexpr int kRegrowRounds = 4;
        const Limit limit(*view);
        Random random(seed);
        ShrinkingGraph graph(steiner_problem(*network));
        Ints best, ids;
        double bound = 0;
        for (int idle = 0; idle < patience && bound <= cutoff && !limit.reached(); ++idle) {
            graph.shrink();
            const SteinerProblem problem = graph.snapshot(ids);
            const Dual dual = dual_ascent(problem, random, limit);
            bound = std::max(bound, graph.fixed_cost + dual.bound);
            if (bound > cutoff) break;
            SteinerTree tree = tree_from_dual(problem, dual, random);
            if (graph.fixed_cost + tree.cost - margin >= bound)
                tree = regrow_tree(problem, tree, kRegrowRounds * (1 + idle), random, limit);
            if (graph.fixed_cost + tree.cost <= cutoff) {
                cutoff = graph.fixed_cost + tree.cost - margin;
                best = graph.fixed;
                for (int arc : tree.arcs) best.push_back(ids[arc]);
                idle = -1;
            }
            const Reals bounds = bounds_with_arc(problem, dual);
            size_t removed = 0;
            for (size_t arc = 0; arc < ids.size(); ++arc)
                if (graph.fixed_cost + bounds[arc] > cutoff) graph.remove(ids[arc]), ++removed;
            if (removed * 50 > ids.size()) idle = -1;
        }
        graph.shrink();
        const SteinerProblem left = graph.snapshot(ids);
        std::vector<Ints> originals;
        for (int arc : ids) originals.push_back(graph.originals({arc}));
        reply.add(graph.originals(best));
        reply.add_number(bound);
        reply.add(graph.originals(graph.fixed));
        reply.add(left.terminals);
        reply.add(left.graph.tail);
        reply.add(left.graph.head);
        reply.add(left.graph.weight);
        reply.add_lists(originals);
    });
}

// Replies with the bound, the reduced costs, and the node sets whose cuts make up the bound.
const double *cvsap_dual_ascent(const GraphView *graph, int root, int terminal_count,
                                const int *terminals, const LimitView *limit) {
    return answer([&](Reply &reply) {
        const SteinerProblem problem{Graph(*graph), {terminals, terminals + terminal_count}, root};
        Random random(0);
        std::vector<Ints> sets;
        const Dual dual = dual_ascent(problem, random, Limit(*limit), &sets);
        reply.add_number(dual.bound);
        reply.add(dual.reduced);
        reply.add_lists(sets);
    });
}
}
