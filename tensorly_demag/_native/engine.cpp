// The steps of a call, and how threads share them. It is compiled once for each instruction set
// and precision, under the name ENTRY.
//
// The items of all steps are numbered through. A thread takes the next one once every item of the
// earlier steps is done. Each item writes its own memory and its own sum, so the result does not
// depend on the number of threads, and a thread may join at any time or never.
#include "export.hpp"
#include "slab.hpp"

namespace {

// How often a thread looks for work before it lets Python put it to sleep.
constexpr int kPatience = 20000;

CornerBlock corner_of(const Call& call, Index block) {
  const Corner& corner = call.plan->corner;
  if (block >= corner.blocks) return {};
  return {call.low + block * corner.pitch, corner.phases[block]};
}

// Takes the corner out of a block of the near stage. An energy needs nothing more of that block.
double gather(const Call& call, Index block, Complex* work) {
  const CornerBlock corner = corner_of(call, block);
  const Slab slab(call.plan->near, block, work, corner);
  slab.forward(InRows(call.input, block));
  const double sum = call.is_energy ? slab.multiply_all<true>() : (slab.gather_corner(), 0);
  pair_up<true>(call.plan->far.source, corner.values);
  return sum;
}

double far_block(const Call& call, Index block, Complex* work) {
  const Stage& stage = call.plan->far;
  const InLanes store = {call.wide + block * call.plan->corner.pitch};
  const Slab slab(stage, block, work);
  pair_up<false>(stage.source, store.values);
  slab.forward(store);
  if (call.is_energy) return slab.multiply_all<true>();
  slab.multiply_all<false>();
  slab.backward(store);
  pair_up<true>(stage.target, store.values);
  return 0;
}

void near_block(const Call& call, Index block, Complex* work) {
  const CornerBlock corner = corner_of(call, block);
  const Slab slab(call.plan->near, block, work, corner);
  pair_up<false>(call.plan->far.target, corner.values);
  slab.forward(InRows(call.input, block));
  slab.multiply_all<false>();
  slab.backward(InRows(call.output, block));
}

double perform(const Call& call, int step, Index item, Complex* work) {
  const Plan& plan = *call.plan;
  const Blocks low = {call.low, plan.corner.blocks}, wide = {call.wide, plan.far.blocks};
  switch (step) {
    case kForward:
      return lead_forward(call, item, work);
    case kGather:
      return gather(call, item, work);
    case kWiden:
      map_lead(plan.corner, plan.corner.forward, low, wide, plan.far.source.count, item);
      return 0;
    case kFar:
      return far_block(call, item, work);
    case kNarrow:
      map_lead(plan.corner, plan.corner.backward, wide, low, plan.far.target.count, item);
      return 0;
    case kNear:
      near_block(call, item, work);
      return 0;
    default:
      return lead_backward(call, item, work);
  }
}

}  // namespace

// Performs up to `most` items. Only thread 0, the caller, stays until the others are done.
EXPORT int ENTRY(void* record, Index thread, Index most) {
  Call& call = *static_cast<Call*>(record);
  Complex* work = reinterpret_cast<Complex*>(call.works + thread * call.work_bytes);
  const Index all = call.ends[kSteps - 1];
  for (int looks = 0; looks < kPatience;) {
    Index next = __atomic_load_n(&call.taken, __ATOMIC_RELAXED);
    const Index done = __atomic_load_n(&call.done, __ATOMIC_ACQUIRE);
    if (done == all || (next >= all && thread)) return kFinished;
    int step = 0;
    while (step < kSteps && next >= call.ends[step]) step++;
    const Index first = step ? call.ends[step - 1] : 0;
    if (done < first) {
      relax();
      looks++;
    } else if (__atomic_compare_exchange_n(&call.taken, &next, next + 1, false, __ATOMIC_RELAXED,
                                           __ATOMIC_RELAXED)) {
      call.sums[next] = perform(call, step, next - first, work);
      __atomic_fetch_add(&call.done, 1, __ATOMIC_RELEASE);
      if (--most == 0) return kMore;
      looks = 0;
    }
  }
  return kWaiting;
}
