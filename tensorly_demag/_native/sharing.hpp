// How threads share the items of a call. Each item writes its own memory, so the result does not
// depend on the number of threads, and a thread may join at any time or never.
#pragma once

#include "records.hpp"

namespace {

// How often a thread looks for work before it lets Python put it to sleep.
constexpr int kPatience = 20000;

// Performs up to `most` items, each once `needed_by` it are done. Only thread 0, the caller, stays
// until the others are done.
template <class Needed, class Perform>
INLINE Status work_through(Items& items, Index thread, Index most, Needed needed_by,
                           Perform perform) {
  const Index count = items.count;
  char* const work = items.works + thread * items.work_bytes;
  for (int looks = 0; looks < kPatience;) {
    Index next = __atomic_load_n(&items.taken, __ATOMIC_RELAXED);
    const Index done = __atomic_load_n(&items.done, __ATOMIC_ACQUIRE);
    if (done == count || (next >= count && thread)) return kFinished;
    if (next >= count || done < needed_by(next)) {
      relax();
      looks++;
    } else if (__atomic_compare_exchange_n(&items.taken, &next, next + 1, false, __ATOMIC_RELAXED,
                                           __ATOMIC_RELAXED)) {
      perform(next, work);
      __atomic_fetch_add(&items.done, 1, __ATOMIC_RELEASE);
      if (--most == 0) return kMore;
      looks = 0;
    }
  }
  return kWaiting;
}

}  // namespace
