-- Starts an epoch, unless it or a later one has been used.
--
-- Keys     those of store.lua, and then those that only other formats have
-- Request  epoch, limits, a flat list of awaited sessions (id, duration), and stateLost
-- Answer   nothing more

local epoch, limits, awaited, stateLost = unpackAll(ARGV[4])
if epoch <= max(head and head.epoch or -1, seenEpoch) then
  return trusted(0) and { head.epoch, head.steps } or {}
end

-- An upgrade keeps the recent starts, which format 1 has in the records of the types.
local upgraded = isWholeInFormat1() and call('HGETALL', types.key)

call('UNLINK', unpack(KEYS))
head = newHead(epoch)
setLimits(unpack(limits))
for i = 1, upgraded and #upgraded or 0, 2 do
  local scope, starts = get(scopes, TYPE_SCOPE .. upgraded[i]), unpackAll(upgraded[i + 1]).starts or {}
  for at = 1, #starts, 2 do
    noteStarts(scope, starts[at + 1], starts[at])
  end
end
for _, scope in ipairs(stateLost and not upgraded and touchedScopes or {}) do
  if scope.rule.rate then noteStarts(scope, scope.rule.rate, now - max(scope.rule.period - MAX_RATE_RECOVERY, 0)) end
end
for i = 1, #awaited, 2 do
  await(awaited[i], awaited[i + 1])
end
settle()
saveAll()
return { head.epoch, head.steps }
