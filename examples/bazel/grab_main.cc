#include "grabber.h"

int main() { return Grab("/dev/video0", 10) == 10 ? 0 : 1; }
