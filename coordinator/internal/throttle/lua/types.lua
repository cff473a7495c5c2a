-- What is counted for each type. A type has a record while it has tasks, workers or a rule.
--
-- It counts its `queued`, `scheduled`, `running` and `standby` tasks, its `lanes`, and in `ended` the
-- slots that were released and not returned. `fleets` lists the fleets that handle it.
-- `waiting` counts its lanes with queued tasks, by the name of what they wait for.
--
-- Each type, and the head, also times what keeps its tasks waiting: the current `hold`,
-- `since` when that applies, and in `held` the total time of each earlier one.
--
-- Exports  types, setHold, typeHold, reasonOf

function setHold(clock, hold)
  if hold == clock.hold then return end
  if clock.hold and now > clock.since then
    clock.held = clock.held or {}
    clock.held[clock.hold] = (clock.held[clock.hold] or 0) + now - clock.since
  end
  clock.hold, clock.since = hold, hold and now
end

local TYPE_REASONS = { paused = 'paused', cap = 'type_limit', rate = 'rate_limit' }

-- reasonOf names the obstacle of a scope as schema.ReasonCode does, or returns nil.
function reasonOf(scope)
  local cause = obstacle(scope)
  return cause and (string.find(scope.id, '\0', 1, true) and 'key_limit' or TYPE_REASONS[cause])
end

-- typeHold returns what keeps all tasks of a type from starting, or nil.
function typeHold(type)
  local reason = reasonOf(get(scopes, TYPE_SCOPE .. type.name))
  return reason ~= 'paused' and #type.fleets == 0 and 'no_worker' or reason
end

local function currentHold(type)
  if type.queued == 0 then return nil end
  local waiting = type.waiting
  return typeHold(type) or waiting.busy and 'busy' or waiting.key_limit and 'key_limit' or waiting.labels and 'labels' or 'busy'
end

local function decode(stored, name)
  local type = stored and unpackAll(stored)
    or { queued = 0, scheduled = 0, running = 0, standby = 0, ended = 0, lanes = 0, turn = 1, fleets = {}, waiting = {} }
  type.name, type.packedName = name, pack(name)
  return type
end

local function encode(type)
  if type.lanes + #type.fleets == 0 and get(rules, TYPE_SCOPE .. type.name) == NO_RULE then return false end
  setHold(type, currentHold(type))
  type.name, type.packedName = nil, nil
  return pack(type)
end

types = newHash(KEYS[5], decode, encode)
