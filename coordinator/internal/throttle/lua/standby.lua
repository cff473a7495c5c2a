-- Standbys: tasks that a session gets ahead, to start in the slots that it has as they come free.
--
-- Exports  grantStandbys

-- passesSlots reports whether a lane's slots may go from one of its tasks to the next without a step.
local function passesSlots(lane)
  local othersWait = lane.queued < lane.counts.queued or head.busy > (lane.reason == 'busy' and 1 or 0)
  if othersWait or headroom(head.cap, head.running) < 0 then return false end
  for _, scope in ipairs(lane.scopes) do
    local rule = scope.rule
    if rule.paused or rule.rate or headroom(rule.cap, scope.running) < 0 then return false end
  end
  return true
end

local function isInCrew(session, crew)
  for _, id in ipairs(crew.sessions[1] and crew.sessions or crew.fleets) do
    if id == session.id or id == session.fleet then return #crew.except == 0 end
  end
end

-- grantStandbys gives a session one standby of a lane for each slot that it has.
function grantStandbys(sessionID, lane)
  local session = editSession(sessionID)
  if not session or session.expired or session.used > session.capacity or head.awaited > 0 or lane.ready == 0 then return end
  local slots = min(session.used, lane.counts.running)
  if slots >= MIN_STANDBY_SLOTS and slots > session.standby and passesSlots(lane) and isInCrew(session, crewOf(lane)) then
    takeTurns(lane, session, slots - session.standby, true)
    settle()
  end
end
