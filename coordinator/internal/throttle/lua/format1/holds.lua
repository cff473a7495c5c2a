-- What keeps tasks waiting, by the names of schema.ReasonCode.
--
-- Each kind, and the head, stores its current `hold`, `since` when that applies,
-- and in `held` the total time of each earlier one.
--
-- Exports  setHold, typeHold, kindHold

function setHold(clock, hold)
  if hold == clock.hold then return end
  if clock.hold and now > clock.since then
    clock.held = clock.held or {}
    clock.held[clock.hold] = (clock.held[clock.hold] or 0) + now - clock.since
  end
  clock.hold, clock.since = hold, hold and now
end

-- typeHold returns what keeps all tasks of a type from starting, or nil.
function typeHold(kind)
  return kind.paused and 'paused'
    or #kind.pools == 0 and 'no_worker'
    or headroom(kind.limit, kind.running) <= 0 and 'type_limit'
    or quota(kind) <= 0 and 'rate_limit'
    or nil
end

-- kindHold returns what keeps the queued tasks of a settled kind waiting.
function kindHold(kind)
  if kind.queued == 0 then return nil end
  local hold = 'labels'
  for _, lane in ipairs(kind.lanes) do
    if lane.listed then return 'busy' end
    if lane.ready < lane.queued then hold = 'key_limit' end
  end
  return typeHold(kind) or hold
end
