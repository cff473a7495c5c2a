-- Which sessions get the tasks of a lane.
--
-- Exports  roomFor, selectSessions, portions

local FEW = 2 -- sessions in a pool, which are cheaper to look at than to look up

local function sessionsOf(ids)
  local found = {}
  if #ids > FEW then
    local fields = {}
    for i, id in ipairs(ids) do
      fields[i] = SESSION .. id
    end
    prefetch(state, fields, 1)
  end
  for _, id in ipairs(ids) do
    local session = get(state, SESSION .. id)
    if session.room > 0 then found[#found + 1] = { id = id, session = session } end
  end
  return found
end

-- roomFor counts the free slots of the sessions that could take a lane's tasks.
function roomFor(kind, lane)
  local slots = 0
  if lane.fits then
    for _, found in ipairs(sessionsOf(unpackAll(lane.fits))) do
      slots = slots + found.session.room
    end
    return slots
  end
  for _, poolID in ipairs(kind.pools) do
    slots = slots + get(state, POOL .. poolID).room
  end
  return slots
end

-- candidates returns at least the first few of a pool's sessions with room.
local function candidates(poolID, pool, wanted)
  if pool.sessions <= FEW then return get(state, POOL_SESSIONS .. poolID) end
  saveSet(open)
  return loadNames(range(open, poolID, wanted), #poolID)
end

-- openSessions lists the sessions that could take a task of a lane now. Where only
-- their turns tell them apart, the first few of a pool will do.
local function openSessions(kind, lane, wanted)
  if lane.fits then return sessionsOf(unpackAll(lane.fits)) end
  local ids = {}
  for _, poolID in ipairs(kind.pools) do
    local pool = get(state, POOL .. poolID)
    if pool.room > 0 then
      for _, id in ipairs(candidates(poolID, pool, (kind.selection or pool.warm) and '-1' or wanted)) do
        ids[#ids + 1] = id
      end
    end
  end
  return sessionsOf(ids)
end

-- rank is higher for the sessions that are filled earlier.
local function rank(type, lane, session)
  local warm = session.warmth ~= ''
    and string.find(session.warmth, '\n' .. type .. '\t' .. string.match(lane.class or '', '[^\n]*') .. '\n', 1, true)
  return 2 * get(state, POOL .. session.pool).priority + (warm and 1 or 0)
end

-- selectSessions returns the open sessions of the highest rank, best first.
function selectSessions(type, kind, lane, wanted)
  local opened, selected, best = openSessions(kind, lane, wanted), {}, -math.huge
  if #opened == 1 then return opened end
  for _, found in ipairs(opened) do
    local own = rank(type, lane, found.session)
    if own > best then selected, best = {}, own end
    if own == best then selected[#selected + 1] = found end
  end
  local direction = kind.selection == LEAST_LOADED and 1 or kind.selection == PACK and -1 or 0
  table.sort(selected, function(a, b)
    a, b = a.session, b.session
    local load = direction * (a.used * b.capacity - b.used * a.capacity)
    return load < 0 or load == 0 and a.turn < b.turn
  end)
  return selected
end

-- portions divides tasks among the first few of the selected sessions. They may add
-- up to less.
function portions(selected, tasks, selection)
  local n, used, capacity = 0, tasks, 0 -- of the sessions that the tasks bring to one level
  for i, found in ipairs(selected) do
    local session = found.session
    if selection == LEAST_LOADED and i > 1 and session.used * capacity >= used * session.capacity then break end
    n, used, capacity = i, used + session.used, capacity + session.capacity
  end
  local shares = {}
  for i = 1, n do
    local session, portion = selected[i].session, tasks
    if selection == LEAST_LOADED then
      portion = max(math.floor(used * session.capacity / capacity) - session.used, 1)
    elseif selection ~= PACK then
      portion = math.ceil(tasks / (n - i + 1))
    end
    portion = min(portion, session.room, tasks)
    if portion == 0 then break end
    shares[i], tasks = portion, tasks - portion
  end
  return shares
end
