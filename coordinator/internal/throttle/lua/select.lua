-- Which sessions get the tasks of a lane.
--
-- Exports  selectSessions, portions

local FEW = 2 -- sessions in a fleet, which are cheaper to look at than to look up

-- addCandidates adds at least the first few of a fleet's sessions with room.
local function addCandidates(ids, fleetID, fleet, wanted, except)
  local found, stride, skip = nil, 1, 0
  if fleet.sessions <= FEW then
    found, stride = get(state, FLEET_MEMBERS .. fleetID), MEMBER_WIDTH
  else
    saveSet(index)
    found, skip = range(index, OPEN .. fleetID, wanted), #OPEN + #fleetID + 8
  end
  for i = 1, #found, stride do
    local id = sub(found[i], skip + 1)
    if not except[id] then ids[#ids + 1] = id end
  end
end

-- openSessions lists the sessions that could take a task of a lane now. Where only
-- their turns tell them apart, the first few of a fleet will do.
local function openSessions(crew, selection, wanted)
  if crew.sessions[1] then return sessionsOf(crew.sessions) end
  local ids, except = {}, {}
  for _, id in ipairs(crew.except) do
    except[id] = true
  end
  for _, fleetID in ipairs(crew.fleets) do
    local fleet = get(state, FLEET .. fleetID)
    if fleet.room > 0 then addCandidates(ids, fleetID, fleet, (selection or fleet.warm) and '-1' or wanted + #crew.except, except) end
  end
  return sessionsOf(ids)
end

-- standing is higher for the sessions that are filled earlier.
local function standing(lane, session)
  local warm = session.warmth ~= '' and string.find(session.warmth, '\n' .. lane.type .. '\t' .. (lane.env or '') .. '\n', 1, true)
  return 2 * get(state, FLEET .. session.fleet).priority + (warm and 1 or 0)
end

-- selectSessions returns the open sessions of the highest standing, best first.
function selectSessions(lane, selection, wanted)
  local opened, selected, best = openSessions(crewOf(lane), selection, wanted), {}, -math.huge
  chargeScan(#opened)
  if #opened == 1 then return opened end
  for _, session in ipairs(opened) do
    local own = standing(lane, session)
    if own > best then selected, best = {}, own end
    if own == best then selected[#selected + 1] = session end
  end
  local direction = selection == LEAST_LOADED and 1 or selection == PACK and -1 or 0
  table.sort(selected, function(a, b)
    local load = direction * (a.used * b.capacity - b.used * a.capacity)
    return load < 0 or load == 0 and a.turn < b.turn
  end)
  return selected
end

-- portions divides tasks among the first few of the selected sessions. They may add
-- up to less.
function portions(selected, tasks, selection)
  local n, used, capacity = 0, tasks, 0 -- of the sessions that the tasks bring to one level
  for i, session in ipairs(selected) do
    if selection == LEAST_LOADED and i > 1 and session.used * capacity >= used * session.capacity then break end
    n, used, capacity = i, used + session.used, capacity + session.capacity
  end
  local shares = {}
  for i = 1, n do
    local session, portion = selected[i], tasks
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
