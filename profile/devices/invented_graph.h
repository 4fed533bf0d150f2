// Makes up the graph of a media node.

#ifndef V4L2_TAPE_PROFILE_DEVICES_INVENTED_GRAPH_H_
#define V4L2_TAPE_PROFILE_DEVICES_INVENTED_GRAPH_H_

#include "profile/peripheral.h"

namespace v4l2tape {

// The name of the sensor in the graph of a USB camera, and of the input of its video node.
inline constexpr char kUvcCameraEntity[] = "Camera 1";

// Gives `media` an entity for each other node of the peripheral. For uvcvideo it also has the
// sensor and the processing unit that nearly every webcam has before its video node. Other drivers'
// entities have no links, since nothing tells how they are joined.
void InventGraph(const Peripheral& peripheral, NodeDescription& media);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_PROFILE_DEVICES_INVENTED_GRAPH_H_
