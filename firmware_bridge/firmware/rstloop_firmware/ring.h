// A first-in, first-out queue. One side may be an interrupt handler on the same core.
#pragma once

#include <stdint.h>

template <class Item, uint8_t CAPACITY>
class Ring {
  static_assert((CAPACITY & (CAPACITY - 1)) == 0, "the indices wrap at 256, so use a power of two");

 public:
  uint8_t size() const { return pushed_ - popped_; }
  uint8_t room() const { return CAPACITY - size(); }
  bool empty() const { return pushed_ == popped_; }
  const Item& front() const { return items_[popped_ % CAPACITY]; }
  void clear() { popped_ = pushed_; }

  // A full ring drops the item. Inlined, since a call makes a handler save every register.
  __attribute__((always_inline)) void push(const Item& item) {
    const uint8_t at = pushed_;
    if (uint8_t(at - popped_) == CAPACITY) return;
    items_[at % CAPACITY] = item;
    __atomic_signal_fence(__ATOMIC_RELEASE);
    pushed_ = at + 1;
  }

  Item pop() {
    __atomic_signal_fence(__ATOMIC_ACQUIRE);
    const Item item = front();
    __atomic_signal_fence(__ATOMIC_RELEASE);
    popped_ = popped_ + 1;
    return item;
  }

 private:
  Item items_[CAPACITY];
  volatile uint8_t pushed_ = 0;
  volatile uint8_t popped_ = 0;
};
