-- The limits.
--
-- Exports  setLimits

-- countLeases counts all leases into the scopes that have caps, or out of them.
local function countLeases(sign)
  for _, id in ipairs(batchesOf()) do
    local leases = leasesOf(id)
    for _, name in ipairs(leases) do
      countLeased(get(tickets, name), sign * count(leases[name]), get(state, id).standby)
    end
  end
end

local function touchRuled()
  for _, id in ipairs(call('HKEYS', rules.key)) do
    touch(get(scopes, id))
    if sub(id, 1, 1) == TYPE_SCOPE then get(types, sub(id, 2)) end -- so that it is saved with its new hold
  end
end

-- setLimits replaces the limits. `packed` holds the global cap, the size of a batch, and a
-- flat list of scopes with their packed rules.
function setLimits(revision, packed)
  local cap, maxInBatch, given = unpackAll(packed)
  head.revision, head.cap, head.maxInBatch = revision, cap or nil, maxInBatch or nil
  countLeases(-1)
  touchRuled()
  call('UNLINK', rules.key)
  for i = 1, #given, 2 do
    call('HSET', rules.key, given[i], given[i + 1])
  end
  rules.records, rules.stored = {}, {}
  for id, scope in pairs(scopes.records) do
    if not scope.crew then scope.rule = ruleOf(id) end
  end
  for _, lane in pairs(lanes.records) do
    if lane then applyRules(lane) end
  end
  touchRuled()
  countLeases(1)
end
