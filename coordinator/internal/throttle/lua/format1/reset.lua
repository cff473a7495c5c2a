-- Starts an epoch, unless it or a later one has been used.
--
-- Keys     those of store.lua
-- Request  epoch, limits, a flat list of awaited sessions (id, duration), and stateLost
-- Answer   nothing more

local epoch, limits, awaited, stateLost = unpackAll(ARGV[4])
if epoch <= max(head and head.epoch or -1, seenEpoch) then
  return trusted(0) and { head.epoch, head.steps } or {}
end

call('UNLINK', unpack(KEYS))
head = startHead(epoch, { mark = 0, clock = 0, running = 0, room = 0, ready = 0, awaited = 0, turn = FIRST_TURN, joined = 0 })
setLimits(unpack(limits))
for _, kind in pairs(kinds.changed) do
  if stateLost and kind.rate then noteStarts(kind, kind.rate, now - max(kind.period - MAX_RATE_RECOVERY, 0)) end
end
for i = 1, #awaited, 2 do
  await(awaited[i], awaited[i + 1])
end
saveAll()
return { head.epoch, head.steps }
