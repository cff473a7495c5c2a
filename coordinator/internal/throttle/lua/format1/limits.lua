-- The limits.
--
-- Exports  setLimits

-- recountKeys touches the keys that have leases: only those can be at a
-- limit, old or new.
local function recountKeys()
  saveSet(index)
  for _, id in ipairs(range(index, BATCH, '-1')) do
    for name in pairs(leasesOf(id)) do
      local ticket = get(tickets, name)
      editKey(ticket[TYPE], ticket[KEY])
    end
  end
end

local function positive(number)
  return number and number > 0 and number or nil
end

-- setLimits takes seven values for each type.
function setLimits(revision, maxRunning, maxInBatch, types)
  head.revision, head.maxRunning, head.maxInBatch = revision, maxRunning, maxInBatch
  local known, given, keysAffected = call('HKEYS', kinds.key), {}, false
  for i = 1, #types, 7 do
    given[types[i]] = { unpack(types, i + 1, i + 6) }
    known[#known + 1] = types[i]
  end
  prefetch(kinds, known, 1)
  for _, type in ipairs(known) do
    local kind, limit, perKey, rate, period, paused, selection = editKind(type), unpack(given[type] or {})
    keysAffected = keysAffected or kind.perKey ~= positive(perKey)
    kind.limit, kind.perKey, kind.paused, kind.selection = positive(limit), positive(perKey), paused or nil, positive(selection)
    kind.rate, kind.period = positive(rate), positive(period)
    kind.starts = kind.rate and (kind.starts or {})
  end
  if keysAffected then recountKeys() end
end
