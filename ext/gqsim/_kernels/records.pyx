"""The NumPy types of the kernels' records, taken from their declarations so that the two cannot differ."""

import numpy as np

from gqsim._kernels.engine cimport Step
from gqsim._kernels.goal cimport Target, Worth
from gqsim._kernels.guide cimport Block, Shift, Steer, Sum
from gqsim._kernels.keys cimport Axis
from gqsim._kernels.laws cimport Tilt
from gqsim._kernels.loop cimport Owner, Shortcut, Timer
from gqsim._kernels.table cimport Activity, Change, Factor, Line, Move, Place
from gqsim._kernels.tally cimport Tally
from gqsim._kernels.uniform cimport Entrance, Jump
from gqsim._kernels.watch cimport Meter

cdef double room[64]

MOVE = np.asarray(<Move[:1]> <Move*> room).dtype
CHANGE = np.asarray(<Change[:1]> <Change*> room).dtype
ACTIVITY = np.asarray(<Activity[:1]> <Activity*> room).dtype
FACTOR = np.asarray(<Factor[:1]> <Factor*> room).dtype
PLACE = np.asarray(<Place[:1]> <Place*> room).dtype
LINE = np.asarray(<Line[:1]> <Line*> room).dtype
SHIFT = np.asarray(<Shift[:1]> <Shift*> room).dtype
STEER = np.asarray(<Steer[:1]> <Steer*> room).dtype
BLOCK = np.asarray(<Block[:1]> <Block*> room).dtype
SUM = np.asarray(<Sum[:1]> <Sum*> room).dtype
AXIS = np.asarray(<Axis[:1]> <Axis*> room).dtype
TILT = np.asarray(<Tilt[:1]> <Tilt*> room).dtype
TIMER = np.asarray(<Timer[:1]> <Timer*> room).dtype
OWNER = np.asarray(<Owner[:1]> <Owner*> room).dtype
SHORTCUT = np.asarray(<Shortcut[:1]> <Shortcut*> room).dtype
TARGET = np.asarray(<Target[:1]> <Target*> room).dtype
WORTH = np.asarray(<Worth[:1]> <Worth*> room).dtype
STEP = np.asarray(<Step[:1]> <Step*> room).dtype
TALLY = np.asarray(<Tally[:1]> <Tally*> room).dtype
JUMP = np.asarray(<Jump[:1]> <Jump*> room).dtype
ENTRANCE = np.asarray(<Entrance[:1]> <Entrance*> room).dtype
METER = np.asarray(<Meter[:1]> <Meter*> room).dtype
