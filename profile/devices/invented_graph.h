// Makes up what traces lack of the graph of a media node. Programs read a graph in one of two
// forms: with MEDIA_IOC_G_TOPOLOGY, or with the older MEDIA_IOC_ENUM_ENTITIES and ENUM_LINKS.

#ifndef V4L2_TAPE_PROFILE_DEVICES_INVENTED_GRAPH_H_
#define V4L2_TAPE_PROFILE_DEVICES_INVENTED_GRAPH_H_

#include "profile/peripheral.h"

namespace v4l2tape {

// The name of the sensor in the graph of a USB camera, and of the input of its video node.
inline constexpr char kUvcCameraEntity[] = "Camera 1";

// If `media` has its graph in one form, derives the other.
//
// If it has neither, it gets an entity for each other node of the peripheral. For uvcvideo it also
// gets the sensor and the processing unit that nearly every webcam has before its video node. Other
// drivers' entities have no links, since nothing tells how they are joined.
void CompleteGraph(const Peripheral& peripheral, NodeDescription& media);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_PROFILE_DEVICES_INVENTED_GRAPH_H_
