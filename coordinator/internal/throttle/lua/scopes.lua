-- Scopes: the one shape of every limit.
--
-- A scope is a set of tasks, such as a type, or a key within a type. Its `rule` may have a
-- `cap` on the units that run, a `rate` of units in each `period`, a pause, and in `perKey`
-- the rule for each key within it. A scope counts only what its rule limits: `running`, and in
-- `starts`, for each short span, the time of the last start and the units started.
--
-- Exports  rules, scopes, TYPE_SCOPE, NO_RULE, ruleOf, touchedScopes, touch
-- Exports  headroom, allowance, obstacle, noteStarts, settleScope

TYPE_SCOPE = 't' -- the first letter of a scope's id tells what kind it is
NO_RULE = {}

rules = newHash(KEYS[7], function(stored) return stored and unpackAll(stored) or NO_RULE end)

-- The id of a key's scope is that of its parent, a zero byte, and the key.
local lastParent, lastRules, lastPerKey -- neighbours mostly are keys of one parent

function ruleOf(id)
  if lastRules ~= rules.records or string.find(id, lastParent, 1, true) ~= 1 then
    local separator = string.find(id, '\0', 1, true)
    if not separator then return get(rules, id) end
    lastParent, lastRules = sub(id, 1, separator), rules.records
    lastPerKey = get(rules, sub(id, 1, separator - 1)).perKey or NO_RULE
  end
  return lastPerKey
end

-- Most scopes only count what runs, and are stored as that number.
local function decode(stored, id)
  local scope = stored and unpackAll(stored) or 0
  if type(scope) == 'number' then return { running = scope, waiters = 0, id = id, rule = ruleOf(id) } end
  scope.id, scope.rule = id, scope.crew and NO_RULE or ruleOf(id)
  return scope
end

local function encode(scope)
  if scope.waiters == 0 and not scope.starts and not scope.timer then return scope.running > 0 and pack(scope.running) end
  scope.id, scope.rule, scope.touched = nil, nil, nil
  return pack(scope)
end

scopes = newHash(KEYS[6], decode, encode)

touchedScopes = {} -- those that may have opened, or may need another timer

function touch(scope)
  if not scope.touched then
    scope.touched, touchedScopes[#touchedScopes + 1] = true, scope
  end
end

function headroom(limit, used)
  return limit and limit - used or math.huge
end

-- quota is how many more units the scope's rate lets start now.
local function quota(scope)
  local rule, starts, used = scope.rule, scope.starts, 0
  if not rule.rate then return math.huge end
  for i = 1, starts and #starts or 0, 2 do
    if starts[i] + rule.period > now then used = used + starts[i + 1] end
  end
  return rule.rate - used
end

-- allowance is how many more units may start now.
function allowance(scope)
  local rule = scope.rule
  if rule.paused then return 0 end
  local room = rule.cap and rule.cap - scope.running or math.huge
  return rule.rate and min(room, quota(scope)) or room
end

-- obstacle tells why nothing may start now, or returns nil.
function obstacle(scope)
  local rule = scope.rule
  return rule.paused and 'paused' or headroom(rule.cap, scope.running) <= 0 and 'cap' or quota(scope) <= 0 and 'rate' or nil
end

function noteStarts(scope, units, time)
  if not scope.rule.rate then return end
  local starts, width = scope.starts or {}, max(math.floor(scope.rule.period / RATE_BUCKETS), 1)
  local n = #starts
  if n > 0 and starts[n - 1] >= time - math.fmod(time, width) then
    starts[n - 1], starts[n] = max(starts[n - 1], time), starts[n] + units
  else
    starts[n + 1], starts[n + 2] = time, units
  end
  scope.starts = starts
  touch(scope)
end

local function forgetOldStarts(scope)
  local starts, period = scope.starts, scope.rule.period
  while starts[1] and (not period or starts[1] + period <= now) do
    table.remove(starts, 1)
    table.remove(starts, 1)
  end
  scope.starts = starts[1] and starts
end

-- settleScope sets the time at which a rate lets the scope's waiters go on.
function settleScope(scope)
  if scope.starts then forgetOldStarts(scope) end
  local timer = scope.waiters > 0 and quota(scope) <= 0 and scope.starts[1] + scope.rule.period or nil
  if timer ~= scope.timer then
    scope.timer, timers.changed[scope.id] = timer, timer or false
  end
end
