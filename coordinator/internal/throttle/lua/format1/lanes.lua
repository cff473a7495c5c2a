-- Which lanes are ready.
--
-- A lane with requirements keeps in `fits` the packed list of the sessions that meet
-- them, once that is known.
--
-- Exports  removeFrom, refit, hasWorkers, parseReady, settleKinds, refill

local NOBODY = pack({})

function removeFrom(values, value)
  for i = #values, 1, -1 do
    if values[i] == value then table.remove(values, i) end
  end
end

local function hasRequirements(lane)
  return lane.class and string.find(lane.class, '\n', 1, true)
end

-- meets takes a condition of a class, and a session's labels: name, text, number.
local function meets(labels, name, operator, operand)
  for i = 1, #labels, 3 do
    if labels[i] == name then
      if operator == '=' then return labels[i + 1] == operand end
      local number, bound = labels[i + 2], tonumber(operand)
      if number == bound then return #operator == 2 end
      return number and (number < bound) == (sub(operator, 1, 1) == '<')
    end
  end
  return false
end

local function fitsClass(session, class)
  local labels = unpackAll(session.labels)
  for name, operator, operand in string.gmatch(class, '\n([^\t]*)\t([^\t]*)\t([^\n]*)') do
    if not meets(labels, name, operator, operand) then return false end
  end
  return true
end

-- refit updates `fits` in the lanes of a type after a session has joined or left.
function refit(type, id, session, joined)
  for _, lane in ipairs(get(kinds, type).lanes) do
    if lane.fits and fitsClass(session, lane.class) then
      local fits = unpackAll(lane.fits)
      if joined then table.insert(fits, id) else removeFrom(fits, id) end
      lane.fits = pack(fits)
      editKind(type)
    end
  end
end

-- hasWorkers reports whether any session could run a lane's tasks, given room.
function hasWorkers(kind, lane)
  if not hasRequirements(lane) then return #kind.pools > 0 end
  if not lane.fits then
    local fits = {}
    for _, poolID in ipairs(kind.pools) do
      for _, id in ipairs(get(state, POOL_SESSIONS .. poolID)) do
        if fitsClass(get(state, SESSION .. id), lane.class) then fits[#fits + 1] = id end
      end
    end
    lane.fits = pack(fits)
  end
  return lane.fits ~= NOBODY
end

local function readyEntry(type, lane, turn)
  return READY .. struct.pack('>Hd', 255 - lane.priority, turn) .. type .. '\0' .. (lane.class or '')
end

-- parseReady returns the type, priority and class of an entry.
function parseReady(entry)
  local typeEnd = string.find(entry, '\0', 12, true)
  return sub(entry, 12, typeEnd - 1), 255 - string.byte(entry, 3), sub(entry, typeEnd + 1)
end

local function settleLane(type, kind, lane)
  local turn = allowance(kind, lane) > 0 and hasWorkers(kind, lane) and lane.turn or nil
  if turn ~= lane.listed then
    if lane.listed then list(index, readyEntry(type, lane, lane.listed), false) end
    if turn then list(index, readyEntry(type, lane, turn), true) end
    head.ready, lane.listed = head.ready + (turn and 1 or 0) - (lane.listed and 1 or 0), turn
  end
end

-- settleKinds lists as ready the lanes that need nothing but a free slot, so that
-- a step never looks at the others. It deletes unused lanes and kinds. A lane
-- without a class stays when it is empty, to remember its turn.
function settleKinds()
  settleKeys()
  for type, kind in pairs(kinds.changed) do
    if kind then
      for i = #kind.lanes, 1, -1 do
        local lane = kind.lanes[i]
        settleLane(type, kind, lane)
        if lane.queued == 0 and lane.class then removeAt(kind.lanes, i) end
      end
      settleRate(type, kind)
      setHold(kind, kindHold(kind))
      local limited = kind.limit or kind.perKey or kind.rate or kind.paused or kind.selection
      if not limited and #kind.pools + kind.queued + kind.scheduled + kind.running == 0 then put(kinds, type, false) end
    end
  end
end

-- refill touches the types whose rates allow more starts by now.
function refill()
  if head.nextRefill and head.nextRefill <= now then
    for _, type in ipairs(call('ZRANGE', refills.key, '-inf', now, 'BYSCORE')) do
      editKind(type)
    end
  end
end
