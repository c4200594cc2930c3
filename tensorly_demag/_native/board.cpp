// How helpers find a call. Waking a thread takes as long as a small field, so a helper stays here
// for a moment after each call, and takes part in the next without a word from Python.
#include "export.hpp"
#include "records.hpp"

namespace {

// How often a helper looks for a call before it leaves, which takes a few hundred microseconds.
constexpr int kLinger = 12000;

template <class Value>
INLINE Value read(Value& shared) {
  return __atomic_load_n(&shared, __ATOMIC_SEQ_CST);
}

template <class Value>
INLINE void write(Value& shared, Value value) {
  __atomic_store_n(&shared, value, __ATOMIC_SEQ_CST);
}

}  // namespace

// Offers a call to the helpers, and counts those that it lacks.
EXPORT int post(void* record, void* call) {
  Board& board = *static_cast<Board*>(record);
  write(board.call, static_cast<Items*>(call));
  int absent = 0;
  for (Index seat = 1; seat < static_cast<Items*>(call)->threads; seat++)
    absent += !read(board.is_seated[seat]);
  return absent;
}

// Takes the call back, and waits until no helper touches its memory. That is at most one item long.
EXPORT int withdraw(void* record) {
  Board& board = *static_cast<Board*>(record);
  write<Items*>(board.call, nullptr);
  while (read(board.readers)) relax();
  return kFinished;
}

// Works on each call that is posted, until none has come for a while, or another thread holds one
// up.
EXPORT int serve(void* record, Index seat) {
  Board& board = *static_cast<Board*>(record);
  if (__atomic_exchange_n(&board.is_seated[seat], 1, __ATOMIC_SEQ_CST)) return kFinished;
  int status = kFinished;
  for (int looks = 0; looks < kLinger && status != kWaiting; looks++, relax()) {
    if (!read(board.call)) continue;
    __atomic_fetch_add(&board.readers, 1, __ATOMIC_SEQ_CST);
    Items* call = read(board.call);
    if (call && seat < call->threads && read(call->taken) < call->count) {
      status = call->entry(call, seat, __INT64_MAX__);
      looks = 0;
    }
    __atomic_fetch_sub(&board.readers, 1, __ATOMIC_SEQ_CST);
  }
  write<Index>(board.is_seated[seat], 0);
  return status;
}
