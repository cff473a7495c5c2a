-- Crews: the sessions that may get the tasks of a lane.
--
-- A crew is a list of `fleets` without the sessions in `except`, or a list of `sessions`.
-- The first form costs the same for any number of workers. head.crews rises whenever a
-- crew may have changed.
--
-- Exports  SESSION, FLEET, FLEET_SKILLS, FLEET_MEMBERS, MEMBER_WIDTH, sessionsOf, crewOf, isEmpty, roomOf
-- Exports  moves, chargeScan

-- Prefixes in the state.
SESSION = 's'
FLEET = 'f'
FLEET_SKILLS = 'k'
FLEET_MEMBERS = 'm'

MEMBER_WIDTH = 3 -- values for each member of a fleet: its session, its worker, and whether it takes tasks

local NOBODY = {}

moves = MAX_MOVES -- lanes and queues that the step may still wake or park

-- chargeScan counts a look at many sessions as moves.
function chargeScan(sessions)
  moves = moves - math.floor(sessions / 64)
end

-- sessionsOf returns the sessions that have room.
function sessionsOf(ids)
  local fields, found = {}, {}
  for i, id in ipairs(ids) do
    fields[i] = SESSION .. id
  end
  prefetch(state, fields, 1)
  for _, field in ipairs(fields) do
    local session = get(state, field)
    if session.room > 0 then found[#found + 1] = session end
  end
  return found
end

local labelsOf = {} -- by session: its labels, each as its text and its number

local function readLabels(sessionID)
  local flat, labels = unpackAll(get(state, SESSION .. sessionID).labels), {}
  for i = 1, #flat, 3 do
    labels[flat[i]] = { flat[i + 1], flat[i + 2] }
  end
  labelsOf[sessionID] = labels
  return labels
end

local function meets(label, operator, operand)
  if not label or operator == '=' then return label and label[1] == operand end
  if label[2] == operand then return #operator == 2 end
  return label[2] and (label[2] < operand) == (sub(operator, 1, 1) == '<')
end

local function fits(sessionID, requires)
  local labels = labelsOf[sessionID] or readLabels(sessionID)
  for i = 1, #requires, 3 do
    if not meets(labels[requires[i]], requires[i + 1], requires[i + 2]) then return false end
  end
  return true
end

-- membersOf returns those members of a fleet that meet the requirements, if there are any.
local function membersOf(fleetID, requires)
  local members, found = get(state, FLEET_MEMBERS .. fleetID), {}
  for i = 1, #members, MEMBER_WIDTH do
    if not requires or fits(members[i], requires) then
      found[#found + 1] = { id = members[i], worker = members[i + 1], taking = members[i + 2] }
    end
  end
  chargeScan(#members / MEMBER_WIDTH)
  return found
end

-- skill is 3 if a fleet has a lane's step, 1 if it is known to lack it, and otherwise 2.
local function skill(fleetID, lane)
  local steps = lane.step and get(state, FLEET_SKILLS .. fleetID).steps
  if not steps or not string.find(steps, '\n' .. lane.type .. '\t', 1, true) then return 2 end
  return string.find(steps, '\n' .. lane.type .. '\t' .. lane.step .. '\n', 1, true) and 3 or 1
end

-- bestFleets returns the most skilled of the fleets that have a member fit for a lane. If the lane
-- tells sessions apart, it also returns those members.
local function bestFleets(lane)
  local fleets, members, best = {}, {}, 0
  for _, fleetID in ipairs(lane.counts.fleets) do
    local own = skill(fleetID, lane)
    local fit = own >= best and (lane.requires or lane.avoid) and membersOf(fleetID, lane.requires) or NOBODY
    if own >= best and (fit[1] or not lane.requires) then
      if own > best then fleets, members, best = {}, {}, own end
      fleets[#fleets + 1] = fleetID
      for _, member in ipairs(fit) do
        members[#members + 1] = member
      end
    end
  end
  return fleets, members
end

-- leaveOut splits members into the ids to keep and the ids to avoid. It avoids as many of
-- the workers as it can, newest first, and still keeps a member that takes tasks.
local function leaveOut(members, avoid)
  local avoided = {}
  for _, worker in ipairs(avoid) do
    avoided[worker] = true
    local another = false
    for _, member in ipairs(members) do
      another = another or member.taking and not avoided[member.worker]
    end
    if not another then
      avoided[worker] = nil
      break
    end
  end
  local kept, except = {}, {}
  for _, member in ipairs(members) do
    table.insert(avoided[member.worker] and except or kept, member.id)
  end
  return kept, except
end

local function findCrew(lane)
  local fleets, members = bestFleets(lane)
  local kept, except = leaveOut(members, lane.avoid or NOBODY)
  if lane.requires then return { fleets = NOBODY, except = NOBODY, sessions = kept } end
  return { fleets = fleets, except = except, sessions = NOBODY }
end

function crewOf(lane)
  if lane.crewVersion ~= head.crews then lane.crew, lane.crewVersion = findCrew(lane), head.crews end
  return lane.crew
end

function isEmpty(crew)
  return #crew.fleets + #crew.sessions == 0
end

local function roomOfSessions(ids)
  local slots = 0
  for _, session in ipairs(ids[1] and sessionsOf(ids) or NOBODY) do
    slots = slots + session.room
  end
  return slots
end

-- roomOf counts the free slots of a crew.
function roomOf(crew)
  local slots = roomOfSessions(crew.sessions) - roomOfSessions(crew.except)
  for _, fleetID in ipairs(crew.fleets) do
    slots = slots + get(state, FLEET .. fleetID).room
  end
  return slots
end
