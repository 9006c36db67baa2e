// The kernels for delay bounds, pairs and several requests. solver/joint/native.py mirrors them.
#include "joint/room.hpp"
#include "joint/search.hpp"

using cvsap::answer, cvsap::Ints, cvsap::kNone, cvsap::Limit, cvsap::LimitView, cvsap::Reals,
    cvsap::Reply;
using namespace cvsap::joint;

namespace {

template <class Object, class... Arguments>
Object *make(Arguments &&...arguments) noexcept {
    try {
        return new Object(arguments...);
    } catch (const std::exception &) {
        return nullptr;
    }
}

// A tree that is still the request's start is sent as an empty one.
void report(Reply &reply, const Packing &packing, int unbuilt,
            const std::vector<Placement> *found) {
    reply.add_number(unbuilt);
    reply.add(found ? Reals{} : packing.closest_load);
    if (!found) return;
    for (const Placement &placement : *found)
        reply.add(placement.is_start ? Ints{} : flattened(placement.tree));
}

}  // namespace

extern "C" {

Problem *cvsap_joint_problem_new(const double *data) { return make<Problem>(Input(data)); }
void cvsap_joint_problem_free(Problem *problem) { delete problem; }

Search *cvsap_joint_search_new(const Problem *problem, uint64_t seed) {
    return make<Search>(*problem, seed);
}
void cvsap_joint_search_free(Search *search) { delete search; }

// `trees` holds a count, and that many trees to go on from. `dual` may be null.
const double *cvsap_joint_search_run(Search *search, const double *trees, const Dual *dual,
                                     int64_t steps, int until_it_fits, const LimitView *view) {
    return answer([&](Reply &reply) {
        const Limit limit(*view);
        if (dual) search->follow(*dual, limit);
        Input input(trees);
        for (int index = 0, count = input.number(); index < count; ++index)
            if (const Tree tree = read_tree(input); !tree.empty())
                search->rebuild(index, tree, limit);
        const int unbuilt = search->run(steps, until_it_fits, limit);
        report(reply, *search, unbuilt,
               std::exchange(search->has_news, false) ? &search->best : nullptr);
    });
}

const double *cvsap_joint_make_room(const Problem *problem, int64_t steps, uint64_t seed,
                                    const LimitView *view) {
    return answer([&](Reply &reply) {
        RoomMaker maker(*problem, seed);
        const int unbuilt = maker.run(steps, Limit(*view));
        report(reply, maker, unbuilt, maker.plan.empty() ? nullptr : &maker.plan);
    });
}

// `data` holds which requests are relaxed whole, a count, and that many feasible trees.
Dual *cvsap_joint_dual_new(const Problem *problem, const double *data) {
    Input input(data);
    const Ints is_whole = input.ints();
    std::vector<Tree> known(input.number());
    for (Tree &tree : known) tree = read_tree(input);
    return make<Dual>(*problem, is_whole, known);
}
void cvsap_joint_dual_free(Dual *dual) { delete dual; }

const double *cvsap_joint_dual_improve(Dual *dual, double upper, double enough, int rounds,
                                       int threads, int price_count, const LimitView *view) {
    return answer([&](Reply &reply) {
        dual->improve(upper, enough, rounds, threads, Limit(*view));
        reply.add(Reals{dual->bound, 1.0 * dual->is_done});
        reply.add(Reals(dual->best.begin(), dual->best.begin() + price_count));
    });
}

}  // extern "C"
